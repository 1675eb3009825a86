#pragma once

#include <cstdint>

#include "base/clock.h"
#include "base/result.h"

namespace ans::verify {

// Unix seconds that someone else wrote. The bound keeps sums with the time from overflowing.
inline Result<Time> SignedTime(std::int64_t seconds) {
  constexpr std::int64_t kYear10000 = 253'402'300'800;
  if (seconds < 0 || seconds >= kYear10000) return Invalid("the time is out of range");
  return FromUnixSeconds(seconds);
}

}  // namespace ans::verify
