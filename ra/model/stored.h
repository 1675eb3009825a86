#pragma once
#include <stdexcept>
#include <vector>

#include "base/json/json.h"
#include "dns/record.h"

// Reading back what we stored.
namespace ans::ra {

// The value of something that was checked before it was stored. If it no longer parses, the
// database is damaged, and the request or job ends as an internal error.
template <typename Parsed>
auto Stored(Parsed parsed) {
  if (!parsed) throw std::runtime_error("a stored value is damaged");
  return *std::move(parsed);
}

// [{name, type, value, ttl}]
Json RecordsToJson(const std::vector<dns::Record>& records);
std::vector<dns::Record> RecordsFromJson(const Json& json);

}  // namespace ans::ra
