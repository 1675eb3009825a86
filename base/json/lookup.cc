#include "base/json/lookup.h"

#include <nlohmann/json.hpp>

namespace ans {

std::string TextAt(const Json& json, const std::string& pointer) {
  const Json::json_pointer at(pointer);
  return json.contains(at) && json[at].is_string() ? json[at].get<std::string>() : "";
}

const Json& ListAt(const Json& json, const std::string& pointer) {
  static const Json kNone = Json::array();
  const Json::json_pointer at(pointer);
  return json.contains(at) && json[at].is_array() ? json[at] : kNone;
}

}  // namespace ans
