#pragma once
#include <cstdint>
#include <string>
#include <vector>

#include "base/jobs/worker.h"
#include "monitor/engine.h"
#include "ra/context.h"

// The built-in monitor's way through all live hosts, and the feed of its reports.
namespace ans::ra::integrity {

// A job for each first digit of the hash of a host's name, which is its lane. The next digits give
// the host's turn. Then the lane starts a job for that host alone, so that a slow one delays no
// other.
inline constexpr const char* kLaneJob = "ra.monitor";

Status StartRounds(const Context& context);
// For the job of a lane or of a host.
Result<jobs::Next> RunLane(const Context& context, const monitor::Options& options,
                           monitor::Engine& engine, const std::string& key);
// Sets the gauge of how long the most overdue check has waited.
Status RefreshLag(const Context& context);

struct FeedPage {
  std::string monitor_id;
  certs::PublicKey key;
  std::vector<std::pair<std::int64_t, std::string>> reports;  // with their sequence numbers
};
// A page ends early once it comes to a few megabytes.
Result<FeedPage> ReadFeed(const Context& context, std::int64_t after, std::int64_t limit);

}  // namespace ans::ra::integrity
