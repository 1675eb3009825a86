#pragma once
#include <cstdint>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <string_view>

#include "base/clock.h"
#include "base/result.h"

namespace ans::monitor {

// All that outlives a third party's monitor, but for its key and feed.
struct Progress {
  std::string pin;
  std::int64_t after = -1;
  // Turns up to this time have been taken.
  std::optional<Time> checked_until;
  // The leaf hash that the feed last gave for each host that may have a live agent.
  std::map<std::string, std::string> hosts;
  // The producer keys that the log's notices have declared compromised.
  std::set<std::string> compromised_keys;
  // By host, and then as in Absences.
  std::map<std::string, std::map<std::string, Time>> missing;

  static Result<Progress> Parse(std::string_view text);
  [[nodiscard]] std::string Text() const;
};

}  // namespace ans::monitor
