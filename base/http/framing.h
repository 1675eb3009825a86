#pragma once
#include <string>
#include <string_view>

#include "base/http/message.h"

// What RFC 9112 asks of a recipient beyond a message's syntax.
namespace ans::http {

// Refuses a message whose end two readers could see in different places, and a second Host.
// `version` is 10 or 11.
Status CheckFraming(const Headers& headers, int version);

// The path and query of a request's target, which may come as a whole URL.
std::string OriginForm(std::string_view target);

// Whether Content-Encoding names a compression.
bool IsCompressed(const Headers& headers);

}  // namespace ans::http
