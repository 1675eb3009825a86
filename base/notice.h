#pragma once
#include <functional>
#include <string_view>

#include "base/json/json.h"

namespace ans {
namespace db {
class Tx;
}

// Has a change to trust, such as a key rotation, sealed in the log if and only if `tx` commits.
// `kind` is lower_snake_case. It lets a folder announce a change without including the log.
using NoticeSink = std::function<void(db::Tx& tx, std::string_view kind, const Json& data)>;

}  // namespace ans
