#include "dns/providers/powerdns_sets.h"

#include <algorithm>
#include <nlohmann/json.hpp>

#include "base/json/fields.h"
#include "base/text/strings.h"
#include "dns/providers/provider.h"

namespace ans::dns::powerdns {
namespace {

bool Spells(const RecordSet::Item& item, const Record& record) {
  const auto parsed = ParseRecord(record.name, record.type, item.content);
  return parsed && *parsed == record;
}

}  // namespace

bool RecordSet::Holds(const Record& record) const {
  return std::ranges::any_of(
      items, [&](const Item& item) { return !item.disabled && Spells(item, record); });
}

bool RecordSet::HoldsDisabled(const Record& record) const {
  return !Holds(record) &&
         std::ranges::any_of(items, [&](const Item& item) { return Spells(item, record); });
}

std::vector<Record> RecordSet::Records(const Subject& subject) const {
  std::vector<Record> records;
  for (const Item& item : items) {
    if (item.disabled) continue;
    records.push_back(
        AsFound(subject.first, subject.second, item.content, static_cast<std::uint32_t>(ttl)));
  }
  return records;
}

void RecordSet::Remove(const Record& record) {
  std::erase_if(items, [&](const Item& item) { return Spells(item, record); });
}

void RecordSet::Add(const Record& record) {
  if (Holds(record)) return;
  Remove(record);  // a disabled copy would be a duplicate
  if (items.empty()) ttl = record.ttl;
  items.push_back({ZoneData(record)});
}

Result<RecordSet> ParseRecordSet(std::string_view body, const Subject& subject) {
  const Json zone = ANS_TRY(ParseJson(body));
  RecordSet set;
  for (const auto& found : ANS_TRY(ANS_TRY(Fields::Of(zone)).Objects("rrsets"))) {
    // Servers before 4.6 ignore the filter, and send the whole zone.
    if (!EqualsIgnoreCase(ANS_TRY(found.String("name")), subject.first.absolute()) ||
        ANS_TRY(found.String("type")) != TypeName(subject.second)) {
      continue;
    }
    set.ttl = ANS_TRY(found.Int("ttl", 0));
    for (const auto& item : ANS_TRY(found.Objects("records"))) {
      std::string content = ANS_TRY(item.String("content"));
      const bool disabled = ANS_TRY(item.Bool("disabled", false));
      set.items.push_back({std::move(content), disabled});
    }
  }
  return set;
}

Result<RecordSet> ParseDisabled(const Json& found, const Name& zone, const Subject& subject) {
  RecordSet set;
  for (const Json& each : found) {
    const Fields item = ANS_TRY(Fields::Of(each));
    if (ANS_TRY(item.Bool("disabled", false)) &&
        EqualsIgnoreCase(ANS_TRY(item.String("zone", "")), zone.absolute()) &&
        EqualsIgnoreCase(ANS_TRY(item.String("name")), subject.first.absolute()) &&
        ANS_TRY(item.String("type")) == TypeName(subject.second)) {
      set.ttl = ANS_TRY(item.Int("ttl"));
      set.items.push_back({ANS_TRY(item.String("content")), true});
    }
  }
  return set;
}

Result<std::string> WithNextSerial(std::string_view soa) {
  std::vector<std::string> words = Split(soa, ' ');
  const auto serial = words.size() == 7 ? ParseInt(words[2]) : std::nullopt;
  if (!serial) return Unavailable("PowerDNS sent a malformed SOA record");
  words[2] = std::to_string(static_cast<std::uint32_t>(*serial + 1));  // it wraps (RFC 1982)
  return Join(words, " ");
}

Json Replacement(const Subject& subject, const RecordSet& set) {
  Json records = Json::array();
  for (const auto& item : set.items) {
    records.push_back({{"content", item.content}, {"disabled", item.disabled}});
  }
  // REPLACE with no records, unlike DELETE, leaves the owner's comments.
  return {{"name", subject.first.absolute()},
          {"type", TypeName(subject.second)},
          {"ttl", set.ttl},
          {"changetype", "REPLACE"},
          {"records", std::move(records)}};
}

}  // namespace ans::dns::powerdns
