#pragma once
#include <nlohmann/json_fwd.hpp>
#include <string>
#include <string_view>

#include "base/result.h"

namespace ans {

using Json = nlohmann::json;

inline constexpr int kDefaultJsonDepth = 64;

// Strict: refuses duplicate keys, invalid Unicode, trailing text and nesting past `max_depth`.
Result<Json> ParseJson(std::string_view text, int max_depth = kDefaultJsonDepth);

// Never fails: invalid UTF-8 is replaced. `indent` < 0 gives one line.
std::string DumpJson(const Json& value, int indent = -1);

// The RFC 8785 (JCS) form. As the RFC says, every number is written as a double.
std::string Canonical(const Json& value);

}  // namespace ans
