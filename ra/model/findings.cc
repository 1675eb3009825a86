#include "ra/model/findings.h"

#include <nlohmann/json.hpp>

#include "base/digest.h"
#include "base/text/encoding.h"
#include "ra/model/stored.h"

namespace ans::ra {

std::string Findings::KeyOf(const dns::Record& record) {
  const std::string whole =
      record.name.text() + " " + dns::TypeName(record.type) + " " + record.value;
  return Base64Url(Sha256(whole).substr(0, 12));
}

Findings Findings::FromJson(const Json& json) {
  if (json.empty()) return {};
  Findings findings{json.at("organization"),
                    json.at("host_is_alias"),
                    json.at("dnssec"),
                    RecordsFromJson(json.at("records")),
                    json.value("organization_by", ""),
                    RecordsFromJson(json.value("other_records", Json())),
                    RecordsFromJson(json.value("earlier_tlsa", Json()))};
  for (const Json& item : json.value("sighted", Json())) {
    findings.sighted[item.at(0)] = {item.at(1), item.at(2)};
  }
  return findings;
}

Json Findings::ToJson() const {
  Json json{{"organization", organization},
            {"organization_by", organization_by},
            {"host_is_alias", host_is_alias},
            {"dnssec", dnssec},
            {"records", RecordsToJson(records)},
            {"other_records", RecordsToJson(other_records)},
            {"earlier_tlsa", RecordsToJson(earlier_tlsa)}};
  for (const auto& [key, last] : sighted) {
    json["sighted"].push_back(Json::array({key, last.seen, last.left_out}));
  }
  return json;
}

void Findings::CatchUpWith(const Findings& newer) {
  organization = newer.organization;
  organization_by = newer.organization_by;
  dnssec = newer.dnssec;
  earlier_tlsa = newer.earlier_tlsa;
  SetAlias(newer.host_is_alias);
}

void Findings::FollowSibling(const Findings& sibling) {
  // Its records are not ours, and one of ours may lead into an unsigned zone.
  const bool unsigned_here = dnssec != "validated";
  CatchUpWith(sibling);
  if (unsigned_here) dnssec = "unsigned";
}

void Findings::SetAlias(bool alias) {
  host_is_alias = alias;
  if (alias) std::erase_if(records, dns::IsService);
}

void Findings::Remember(const std::vector<dns::Sighting>& sightings) {
  for (const dns::Sighting& sighting : sightings) {
    if (sighting.presence == dns::Presence::kUnknown) continue;
    Sighted& last = sighted[KeyOf(sighting.record)];
    last.seen = sighting.presence == dns::Presence::kServed;
    if (last.seen) last.left_out.clear();
  }
}

void Findings::ForgetAllBut(const std::vector<dns::Record>& kept) {
  std::map<std::string, Sighted> left;
  for (const dns::Record& record : kept) left.insert(sighted.extract(KeyOf(record)));
  sighted = std::move(left);
}

}  // namespace ans::ra
