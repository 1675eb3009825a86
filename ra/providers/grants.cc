#include "ra/providers/grants.h"

#include <fmt/format.h>

#include <set>

#include "dns/agent_records.h"
#include "dns/zones.h"
#include "ra/model/stored.h"
#include "ra/providers/providers.h"

namespace ans::ra {
namespace {

std::vector<dns::Name> NamesOf(const std::vector<dns::Record>& records) {
  std::vector<dns::Name> names;
  names.reserve(records.size());
  for (const dns::Record& record : records) names.push_back(record.name);
  return names;
}

}  // namespace

Result<Grant> AddGrant(db::Tx& tx, const dns::Zones& zones, Grant grant, Time now) {
  grant.provider_id = ANS_TRY(In("provider_id", LoadProvider(tx, grant.provider_id))).id;
  if (!zones.ManagedZone(grant.subtree)) {
    return Invalid(fmt::format("subtree: {} is in no zone that has a provider in the configuration",
                               grant.subtree.text()));
  }
  const std::string grantee =
      tx.One(
            "INSERT INTO ra_grants VALUES ($1, $2, $3) ON CONFLICT (subtree) DO UPDATE "
            "SET subtree = $1 RETURNING provider_id",
            {grant.subtree.text(), grant.provider_id, now})[0]
          .text();
  if (grantee != grant.provider_id) {
    return Conflict(fmt::format("subtree: {} is granted to {}", grant.subtree.text(), grantee));
  }
  return grant;
}

Status RemoveGrant(db::Tx& tx, const dns::Name& subtree) {
  if (tx.Exec("DELETE FROM ra_grants WHERE subtree = $1", {subtree.text()}) == 0) {
    return NotFound("there is no grant of " + subtree.text());
  }
  return {};
}

std::vector<Grant> ListGrants(db::Tx& tx, const std::optional<std::string>& provider_id) {
  std::vector<Grant> grants;
  for (const db::Row& row :
       tx.Query("SELECT subtree, provider_id FROM ra_grants WHERE $1::text IS NULL OR "
                "lower(provider_id) = lower($1) ORDER BY subtree",
                {provider_id})) {
    grants.push_back({Stored(dns::Name::Parse(row[0].text())), row[1].text()});
  }
  return grants;
}

Grants::Grants(db::Tx& tx, const dns::Zones& zones, const std::vector<dns::Name>& names)
    : zones_(&zones) {
  std::set<std::string> subtrees;
  for (dns::Name name : names) {
    for (; !name.root(); name = name.Parent()) subtrees.insert(name.text());
  }
  if (subtrees.empty()) return;
  for (const db::Row& row :
       tx.Query("SELECT subtree, provider_id FROM ra_grants WHERE subtree = ANY($1)",
                {std::vector<std::string>(subtrees.begin(), subtrees.end())})) {
    grantees_.emplace(row[0].text(), row[1].text());
  }
}

Grants::Grants(db::Tx& tx, const dns::Zones& zones, const std::vector<dns::Record>& records)
    : Grants(tx, zones, NamesOf(records)) {}

bool Grants::MayWrite(std::string_view provider_id, const dns::Name& name) const {
  if (!zones_->ManagedZone(name) || dns::IsIdentityName(name)) return false;
  for (dns::Name subtree = name; !subtree.root(); subtree = subtree.Parent()) {
    const auto grant = grantees_.find(subtree.text());
    if (grant != grantees_.end()) return grant->second == provider_id;
  }
  return false;
}

}  // namespace ans::ra
