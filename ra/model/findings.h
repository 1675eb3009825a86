#pragma once
#include <map>
#include <string>
#include <vector>

#include "base/json/json.h"
#include "dns/lookup/authority.h"

namespace ans::ra {

struct Sighted {
  bool seen = false;     // on every name server
  std::string left_out;  // why the agent goes without it, if there is more to say than that

  bool operator==(const Sighted&) const = default;
};

// What the registry has checked for itself.
struct Findings {
  std::string organization;  // "success" or "not_validated"; empty until checked
  bool host_is_alias = false;
  std::string dnssec;                // "validated" or "unsigned"
  std::vector<dns::Record> records;  // those seen, but for TLSA, which go with a certificate
  std::string organization_by;       // "operator" or "service"; empty if release 0.1.0 checked it
  std::vector<dns::Record> other_records;  // the zone's own, in the sets of ours
  std::vector<dns::Record> earlier_tlsa;   // as served before the newest order published any
  std::map<std::string, Sighted> sighted;  // by KeyOf

  static std::string KeyOf(const dns::Record& record);
  static Findings FromJson(const Json& json);
  [[nodiscard]] Json ToJson() const;

  // Takes what a renewal has found out about the provider and the zone.
  void CatchUpWith(const Findings& newer);
  // The same from another version of the host, which can only lower `dnssec`.
  void FollowSibling(const Findings& sibling);
  // Nothing stands beside a CNAME, so no later entry says that it does.
  void SetAlias(bool alias);

  void Remember(const std::vector<dns::Sighting>& sightings);
  void ForgetAllBut(const std::vector<dns::Record>& kept);

  bool operator==(const Findings&) const = default;
};

}  // namespace ans::ra
