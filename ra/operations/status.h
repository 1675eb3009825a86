#pragma once
#include <string>
#include <vector>

#include <optional>
#include "ra/context.h"
#include "ra/model/order.h"

namespace ans::ra {

struct ListedRecord {
  dns::Record record;
  bool managed = false;  // we write it; otherwise the owner does
  bool required = true;
  bool seen = false;  // on every name server, when they were last asked
};

// What the owner's DNS host offers through Domain Connect.
struct DnsHostOffer {
  std::string dns_host;
  std::string domain;
  bool consented = false;
  std::string apply_url;  // each is empty unless it is of use now
  std::string consent_url;
};

// All that a provider may know of a registration at one moment.
struct RegistrationStatus {
  Registration registration;
  Order order;  // the newest
  std::vector<ListedRecord> records;
  std::vector<dns::Record> records_to_remove;  // the owner's, no longer needed
  std::vector<std::string> notes;              // on records that are left out
  std::optional<DnsHostOffer> offer;
};

Result<RegistrationStatus> LoadStatus(const Context& context, const std::string& registration_id);

// Asks the name servers for all that the status lists.
Result<std::vector<dns::Sighting>> LookForListed(const Context& context,
                                                 const std::string& registration_id);

// The status once nothing more will happen without the owner or, if `after_revision` is given, once
// it has changed since; or else as it is after `limit`.
Result<RegistrationStatus> AwaitStatus(const Context& context, const std::string& registration_id,
                                       Duration limit,
                                       std::optional<std::int64_t> after_revision = std::nullopt);

}  // namespace ans::ra
