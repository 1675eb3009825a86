#pragma once
#include <chrono>
#include <mutex>

#include "base/clock.h"

// The calendar clock can be set wrong, and set right again. What lasts only as long as the process
// is timed by a SteadyClock. What is stored has a date, and is made again if that is DatedAhead.
namespace ans {

class SteadyClock;
// Comparable only with others from the same SteadyClock. A default one is long past.
using SteadyTime = std::chrono::time_point<SteadyClock, Duration>;

// Times intervals, and never goes back. Thread-safe.
class SteadyClock {
 public:
  // Beside the system's clock it is the time since boot, which no setting of the date moves. Any
  // other `clock` decides how fast time passes, so only its steps back are left out.
  explicit SteadyClock(const Clock& clock = SystemClock()) : clock_(clock) {}

  [[nodiscard]] SteadyTime Now() const;

 private:
  const Clock& clock_;
  mutable std::mutex mutex_;
  mutable Time last_date_;
  mutable SteadyTime last_uptime_;
  mutable SteadyTime reading_;
};

// How far the clocks of instances and their database may differ without one seeming to be wrong.
inline constexpr Duration kClockTolerance = 5s;

// Whether `stamp`, which records when something was done, came from a clock that was ahead of ours.
constexpr bool DatedAhead(Time stamp, Time now) { return stamp > now + kClockTolerance; }

}  // namespace ans
