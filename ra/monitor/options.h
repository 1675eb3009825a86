#pragma once
#include <cstdint>
#include <string>

#include "base/clock.h"

namespace ans::ra::monitor {

// Where each failure report is posted as well. No URL is no webhook.
struct Webhook {
  std::string url;
  std::string token;  // sent as a bearer token, if set
  std::string trusted_roots;
};

struct Options {
  // How a monitor works.
  Duration cycle = 1h;
  int concurrency = 64;  // agents' hosts checked at once
  int per_host = 8;      // fetches from one web server at once
  std::int64_t feed_size = 100'000;
  Webhook webhook;

  // How the registry weighs reports.
  int quorum = 2;
  Duration window = 2h;
  std::int64_t reports_per_second = 50;  // from one monitor
  Duration recheck = 5min;               // of a suspended agent or a lost domain
  Duration domain_loss_period = 7 * 24h;
};

}  // namespace ans::ra::monitor
