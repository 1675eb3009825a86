#pragma once
#include <string>
#include <vector>

#include "base/clock.h"

namespace ans::finder {

struct LogOptions {
  std::string url;  // of its public listener, without a final slash
  std::string pin;  // the fingerprint (raw) of one of its log keys
};

struct Options {
  std::vector<LogOptions> logs;  // beside the registry's own
  std::string trusted_roots;     // PEM, for those logs' HTTPS; empty for the system's
  std::string public_url;        // of this finder; may be empty
  // Answers say so when a log has not been read to its end for this long.
  Duration stale_after = 20s;
  Duration query_timeout = 2s;
};

}  // namespace ans::finder
