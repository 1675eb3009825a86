#pragma once

#include <map>
#include <mutex>
#include <string>

#include "base/steady_clock.h"
#include "verify/report.h"

namespace ans::verify {

// Tells a card or schema that is gone from one that is being deployed. Thread-safe.
class Absences {
 public:
  Absences(const Clock& clock, Duration period) : clock_(clock), period_(period) {}

  // Returns `found`, but as a failure once `subject` has been missing for the period.
  Finding Weigh(const std::string& subject, Finding found);

 private:
  SteadyClock clock_;
  Duration period_;
  std::mutex mutex_;
  std::map<std::string, Time> since_;
};

}  // namespace ans::verify
