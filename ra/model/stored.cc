#include "ra/model/stored.h"

#include <nlohmann/json.hpp>

namespace ans::ra {

Json RecordsToJson(const std::vector<dns::Record>& records) {
  Json list = Json::array();
  for (const auto& [name, type, value, ttl] : records) {
    list.push_back(
        {{"name", name.text()}, {"type", dns::TypeName(type)}, {"value", value}, {"ttl", ttl}});
  }
  return list;
}

std::vector<dns::Record> RecordsFromJson(const Json& json) {
  std::vector<dns::Record> records;
  for (const Json& record : json) {
    records.push_back({Stored(dns::Name::Parse(record.at("name").get<std::string>())),
                       Stored(dns::ParseType(record.at("type").get<std::string>())),
                       record.at("value"), record.at("ttl")});
  }
  return records;
}

}  // namespace ans::ra
