#pragma once

#include <cstdint>

#include "base/clock.h"
#include "base/result.h"

namespace ans::verify {

// Unix seconds that someone else wrote.
inline Result<Time> SignedTime(std::int64_t seconds) {
  if (seconds < 0 || seconds > kLastUnixSecond) return Invalid("the time is out of range");
  return FromUnixSeconds(seconds);
}

}  // namespace ans::verify
