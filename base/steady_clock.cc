#include "base/steady_clock.h"

#include <ctime>

namespace ans {
namespace {

// Unlike std::chrono::steady_clock it runs on while the machine is suspended, so caches age then.
SteadyTime Uptime() {
  timespec time{};
  clock_gettime(CLOCK_BOOTTIME, &time);
  return SteadyTime(std::chrono::seconds(time.tv_sec) + Duration(time.tv_nsec / 1000));
}

}  // namespace

SteadyTime SteadyClock::Now() const {
  if (&clock_ == &SystemClock()) return Uptime();
  const std::lock_guard lock(mutex_);
  const Time date = clock_.Now();
  const SteadyTime uptime = Uptime();
  if (reading_ == SteadyTime()) {
    reading_ = uptime;
  } else {
    reading_ += date >= last_date_ ? date - last_date_ : uptime - last_uptime_;
  }
  last_date_ = date;
  last_uptime_ = uptime;
  return reading_;
}

}  // namespace ans
