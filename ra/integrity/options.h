#pragma once
#include <cstdint>

#include "monitor/options.h"

namespace ans::ra::integrity {

// How the built-in monitor works, and how the registry weighs any monitor's reports.
struct Options : monitor::Options {
  int quorum = 2;
  Duration window = 2h;
  std::int64_t reports_per_second = 50;  // from one monitor
  Duration recheck = 5min;               // of a suspended agent or a lost domain
  Duration domain_loss_period = 7 * 24h;
};

}  // namespace ans::ra::integrity
