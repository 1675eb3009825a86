#include "base/result.h"

namespace ans {

Failure Fail(ErrorKind kind, std::string code, std::string message) {
  return Failure(Error{.kind = kind, .code = std::move(code), .message = std::move(message)});
}

Failure Invalid(std::string message) {
  return Fail(ErrorKind::kInvalid, "INVALID_REQUEST", std::move(message));
}
Failure Forbidden(std::string message) {
  return Fail(ErrorKind::kForbidden, "FORBIDDEN", std::move(message));
}
Failure NotFound(std::string message) {
  return Fail(ErrorKind::kNotFound, "NOT_FOUND", std::move(message));
}
Failure Conflict(std::string message) {
  return Fail(ErrorKind::kConflict, "CONFLICT", std::move(message));
}
Failure Unavailable(std::string message) {
  return Fail(ErrorKind::kUnavailable, "UNAVAILABLE", std::move(message));
}
Failure Internal(std::string message) {
  return Fail(ErrorKind::kInternal, "INTERNAL", std::move(message));
}

}  // namespace ans
