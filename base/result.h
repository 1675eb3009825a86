// `base` is what every folder stands on: results, time, encodings, JSON, fibers, HTTP, PostgreSQL,
// jobs, logs and metrics. It knows nothing of agents.
//   fiber   a task whose waits park only itself, not its thread
//   job     a stored (kind, key) that says "look at this"; running it twice is harmless
//   tenant  whom a fiber or a job works for; tenants share threads and workers fairly
//   notice  a log entry about the registry itself, such as a new key, and not about an agent
#pragma once
#include <chrono>
#include <cstdint>
#include <expected>
#include <optional>
#include <string>
#include <string_view>
#include <utility>

#include "base/async/movable_errno.h"

namespace ans {

// Who can mend a failure, and whether trying again may help. Each kind has one HTTP status.
enum class ErrorKind : std::uint8_t {
  kInvalid,          // 400
  kUnauthenticated,  // 401
  kForbidden,        // 403
  kNotFound,         // 404
  kConflict,         // 409
  kGone,             // 410
  kTooLarge,         // 413
  kRateLimited,      // 429
  kInternal,         // 500: a fault of ours; the message goes only to the log
  kUnavailable,      // 503: something that we depend on is down
};

struct Error {
  ErrorKind kind = ErrorKind::kInternal;
  std::string code;     // UPPER_SNAKE_CASE, part of the API
  std::string message;  // names the field and the cause; never holds a secret
  std::optional<std::chrono::seconds> retry_after;

  // False when the same input will fail the same way again.
  [[nodiscard]] bool transient() const {
    return kind == ErrorKind::kUnavailable || kind == ErrorKind::kRateLimited ||
           kind == ErrorKind::kInternal;
  }
};

using Failure = std::unexpected<Error>;

template <typename T>
class [[nodiscard]] Result : public std::expected<T, Error> {
 public:
  using std::expected<T, Error>::expected;
};

using Status = Result<void>;

Failure Fail(ErrorKind kind, std::string code, std::string message);
Failure Invalid(std::string message);      // INVALID_REQUEST
Failure Forbidden(std::string message);    // FORBIDDEN
Failure NotFound(std::string message);     // NOT_FOUND
Failure Conflict(std::string message);     // CONFLICT
Failure Unavailable(std::string message);  // UNAVAILABLE
Failure Internal(std::string message);     // INTERNAL

// Puts "<context>: " before the message of a failure, to name the field or file at fault.
template <typename T>
Result<T> In(std::string_view context, Result<T> result) {
  if (!result) result.error().message.insert(0, std::string(context) + ": ");
  return result;
}

namespace detail {
template <typename T>
T Unwrap(Result<T>&& result) {
  return *std::move(result);
}
inline void Unwrap(Status&& /*status*/) {}
}  // namespace detail

}  // namespace ans

// Yields the value of a Result, or returns its error from the enclosing function.
#define ANS_TRY(...)                                                               \
  __extension__({                                                                  \
    auto ans_try_result = (__VA_ARGS__);                                           \
    if (!ans_try_result) return ::ans::Failure(std::move(ans_try_result).error()); \
    ::ans::detail::Unwrap(std::move(ans_try_result));                              \
  })
