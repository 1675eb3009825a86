#pragma once
#include <string>

#include "base/json/json.h"

// For JSON in which anything may be missing or of another type. `pointer` is as in RFC 6901.
namespace ans {

// Empty unless a string is there.
std::string TextAt(const Json& json, const std::string& pointer);
// Empty unless an array is there. It lives as long as `json`.
const Json& ListAt(const Json& json, const std::string& pointer);

}  // namespace ans
