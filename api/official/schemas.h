#pragma once
#include <string_view>

#include "base/json/json.h"

namespace ans::api::official {

// The JSON Schema of a badge's `payload` in the version V0, V1 or V2. This log seals only V1.
Result<Json> EntrySchema(std::string_view version, std::string_view registrar_id = "");

}  // namespace ans::api::official
