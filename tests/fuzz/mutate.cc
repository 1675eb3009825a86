#include "tests/fuzz/mutate.h"

#include <nlohmann/json.hpp>
#include <vector>

#include "base/json/json.h"

namespace ans::fuzz {
namespace {

// Every value below `root`, containers included.
std::vector<Json*> ValuesOf(Json& root) {
  std::vector<Json*> values{&root};
  for (std::size_t next = 0; next < values.size(); ++next) {
    if (!values[next]->is_structured()) continue;
    for (Json& value : *values[next]) values.push_back(&value);
  }
  return values;
}

}  // namespace

std::string Mutate(const std::string& input, std::mt19937& random,
                   const MutateBytes& mutate_bytes) {
  static const Json kEdges = Json::parse(R"([null, true, 0, -1, 0.5, 1e308, 4294967296,
    9223372036854775807, -9223372036854775808, 18446744073709551615, "", "\u0000", [], {}, [[]],
    [null], "0000-01-01T00:00:00Z", "9999-12-31T23:59:59-23:59"])");
  if (!input.starts_with('{') || random() % 8 == 0) return mutate_bytes(input);
  Json json = ParseJson(input).value_or(nullptr);
  if (!json.is_object()) return mutate_bytes(input);

  const std::vector<Json*> values = ValuesOf(json);
  Json& value = *values[random() % values.size()];
  const Json other = *values[random() % values.size()];
  const std::size_t kind = random() % 4;
  if (kind == 0) {
    value = kEdges[random() % kEdges.size()];
  } else if (value.is_string() && kind > 1) {
    value = mutate_bytes(value.get<std::string>());
  } else if (value.is_array() && kind == 2) {
    value.push_back(value.empty() ? other : Json(value.back()));
  } else if (value.is_object() && kind == 2) {
    value[mutate_bytes("name")] = other;
  } else if (value.is_structured() && !value.empty() && kind == 3) {
    value.erase(std::next(value.begin(), static_cast<int>(random() % value.size())));
  } else {
    value = other;
  }
  return json.dump(-1, ' ', false, Json::error_handler_t::replace);
}

}  // namespace ans::fuzz
