#pragma once
#include "base/http/message.h"

namespace ans::http {

// ErrorResponse as an RFC 9457 problem with a `code`, for routes whose contract is someone else's.
// `status` overrides that of the error's kind.
Response ProblemResponse(const Error& error, std::optional<int> status = std::nullopt);

}  // namespace ans::http
