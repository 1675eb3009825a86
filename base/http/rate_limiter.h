#pragma once
#include <cstdint>
#include <mutex>
#include <string>
#include <unordered_map>

#include "base/http/message.h"
#include "base/steady_clock.h"

namespace ans::http {

struct RateLimit {
  std::int64_t per_second = 0;  // 0 is no limit
  std::int64_t burst = 0;
};

// A token bucket for each key. Thread-safe.
class RateLimiter {
 public:
  RateLimiter(RateLimit limit, const Clock& clock) : limit_(limit), clock_(clock) {}

  // Takes a token, or fails as kRateLimited with the time to wait.
  Status Admit(const std::string& key);

 private:
  RateLimit limit_;
  SteadyClock clock_;
  std::mutex mutex_;
  // When each bucket will be full again. A full one needs no entry.
  std::unordered_map<std::string, SteadyTime> full_at_;
  std::size_t sweep_at_ = 1024;
};

}  // namespace ans::http
