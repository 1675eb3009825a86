#pragma once
#include <atomic>

#include "base/clock.h"

namespace ans::test {

// Runs like the system's clock, so that retries still come due, and can jump.
class JumpingClock : public Clock {
 public:
  [[nodiscard]] Time Now() const override { return SystemClock().Now() + offset_.load(); }
  void Advance(Duration by) { offset_ = offset_.load() + by; }

 private:
  std::atomic<Duration> offset_{Duration::zero()};
};

}  // namespace ans::test
