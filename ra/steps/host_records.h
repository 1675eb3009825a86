#pragma once
#include <set>
#include <string>
#include <vector>

#include <map>
#include "base/jobs/worker.h"
#include "dns/ledger/publisher.h"
#include "dns/record.h"
#include "ra/context.h"
#include "ra/model/registration.h"
#include "ra/providers/consents.h"

namespace ans::ra {

// A host's registrations, and those of their records that are ours to write.
struct HostRecords {
  std::vector<Registration> registrations;
  std::set<dns::Record> managed;  // under a grant
  // Under the owner's consent, each with the provider that has it.
  std::map<dns::Record, std::string> consented;
  std::vector<Connection> connections;

  [[nodiscard]] bool Writes(const dns::Record& record) const {
    return managed.contains(record) || consented.contains(record);
  }

  static Result<HostRecords> Load(const Context& context, const dns::Name& host);
  // The name under which they are published.
  static std::string PublisherKey(const dns::Name& host) { return "host/" + host.text(); }
};

// Publishes the records that are ours to write, and puts back any that the registry has found gone.
// Only for the job ra.records, which is the host's one writer.
Result<dns::Publication> PublishOrRepair(const Context& context, const jobs::Job& job,
                                         const dns::Name& name, const HostRecords& host);

}  // namespace ans::ra
