#pragma once
#include <csignal>

#include "base/clock.h"

namespace ans::cmd {

// SIGINT, SIGTERM and SIGHUP, for a command that runs until it is stopped. Make it before any
// thread starts, so that all threads leave the signals to it.
class StopSignals {
 public:
  StopSignals();

  // The signal that came, or 0 if `timeout` passed first.
  [[nodiscard]] int Wait(Duration timeout = std::chrono::years(100)) const;

 private:
  sigset_t signals_{};
};

}  // namespace ans::cmd
