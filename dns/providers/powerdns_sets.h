#pragma once
#include <cstdint>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "base/json/json.h"
#include "dns/record.h"

// Record sets as PowerDNS's API spells them.
namespace ans::dns::powerdns {

using Subject = std::pair<Name, Type>;

// The API can only replace all the values of a name and type, so they are read first.
struct RecordSet {
  struct Item {
    std::string content;  // as the server spells it
    bool disabled = false;
  };
  std::int64_t ttl = 0;
  std::vector<Item> items;

  [[nodiscard]] bool Holds(const Record& record) const;
  [[nodiscard]] bool HoldsDisabled(const Record& record) const;
  // The values that are served.
  [[nodiscard]] std::vector<Record> Records(const Subject& subject) const;
  void Remove(const Record& record);
  void Add(const Record& record);
};

// From the answer to a GET of the zone.
Result<RecordSet> ParseRecordSet(std::string_view body, const Subject& subject);
// From the answer to a search: the disabled values of `subject` in `zone`.
Result<RecordSet> ParseDisabled(const Json& found, const Name& zone, const Subject& subject);
// An SOA record's data, with the next serial.
Result<std::string> WithNextSerial(std::string_view soa);
// One of the `rrsets` of a PATCH.
Json Replacement(const Subject& subject, const RecordSet& set);

}  // namespace ans::dns::powerdns
