#pragma once
#include <chrono>
#include <cstdint>
#include <string>
#include <string_view>

#include "base/result.h"

namespace ans {

using namespace std::chrono_literals;  // NOLINT(google-build-using-namespace)

// Microseconds, as in PostgreSQL, so that a stored time reads back equal.
using Duration = std::chrono::microseconds;
using Time = std::chrono::sys_time<Duration>;

// Calendar time. Implementations are thread-safe.
class Clock {
 public:
  virtual ~Clock() = default;
  [[nodiscard]] virtual Time Now() const = 0;
};

const Clock& SystemClock();

std::int64_t UnixSeconds(Time time);
std::int64_t UnixMillis(Time time);
// The end of the year 9999. FromUnixSeconds goes no further, so that sums with a stranger's
// timestamp cannot overflow.
inline constexpr std::int64_t kLastUnixSecond = 253'402'300'799;
Time FromUnixSeconds(std::int64_t seconds);

// RFC 3339 in UTC, in whole seconds: 2026-01-02T03:04:05Z.
std::string FormatTime(Time time);
// RFC 3339, with any fraction and offset.
Result<Time> ParseTime(std::string_view text);

// One or more of <number><unit>, with units ms, s, m, h and d: "90d", "1h30m".
Result<Duration> ParseDuration(std::string_view text);
std::string FormatDuration(Duration duration);

}  // namespace ans
