#pragma once
#include <cstdint>
#include <string>

#include "base/clock.h"

namespace ans::monitor {

// Where each failure report is posted as well. No URL is no webhook.
struct Webhook {
  std::string url;
  std::string token;  // sent as a bearer token, if set
  std::string trusted_roots;
};

struct Options {
  Duration cycle = 1h;
  int concurrency = 64;  // agents' hosts checked at once
  int per_host = 8;      // fetches from one web server at once
  std::int64_t feed_size = 100'000;
  Webhook webhook;
  Duration missing_period = 30min;  // after which a file's 404 or 410 is a mismatch
};

}  // namespace ans::monitor
