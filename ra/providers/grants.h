#pragma once
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "base/db/database.h"
#include "dns/record.h"

namespace ans::dns {
class Zones;
}

// A grant lets a provider have us write a subtree of a managed zone. As our own write proves
// nothing about the caller, it is the operator's word that the provider controls those names.
namespace ans::ra {

struct Grant {
  dns::Name subtree;
  std::string provider_id;
};

// Repeating a grant is no error; giving its subtree to a second provider is.
Result<Grant> AddGrant(db::Tx& tx, const dns::Zones& zones, Grant grant, Time now);
Status RemoveGrant(db::Tx& tx, const dns::Name& subtree);
std::vector<Grant> ListGrants(db::Tx& tx, const std::optional<std::string>& provider_id);

// The grants that bear on some names.
class Grants {
 public:
  Grants(db::Tx& tx, const dns::Zones& zones, const std::vector<dns::Name>& names);
  Grants(db::Tx& tx, const dns::Zones& zones, const std::vector<dns::Record>& records);

  // Whether `name`, one of those above, is in a managed zone, and the most specific grant that
  // covers it is this provider's.
  [[nodiscard]] bool MayWrite(std::string_view provider_id, const dns::Name& name) const;

 private:
  const dns::Zones* zones_;
  std::map<std::string, std::string> grantees_;
};

}  // namespace ans::ra
