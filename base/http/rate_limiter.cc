#include "base/http/rate_limiter.h"

#include <fmt/format.h>

#include <algorithm>

namespace ans::http {

Status RateLimiter::Admit(const std::string& key) {
  if (limit_.per_second <= 0) return {};
  const SteadyTime now = clock_.Now();
  const Duration cost = Duration(1s) / limit_.per_second;
  const std::lock_guard lock(mutex_);
  if (full_at_.size() >= sweep_at_) {
    std::erase_if(full_at_, [&](const auto& bucket) { return bucket.second <= now; });
    sweep_at_ = std::max<std::size_t>(1024, 2 * full_at_.size());
  }
  SteadyTime& full_at = full_at_[key];
  const SteadyTime after = std::max(full_at, now) + cost;
  const Duration excess = after - now - cost * std::max<std::int64_t>(limit_.burst, 1);
  if (excess <= 0s) {
    full_at = after;
    return {};
  }
  return Failure(Error{ErrorKind::kRateLimited, "RATE_LIMITED",
                       fmt::format("over the limit of {} requests a second, in bursts of {}",
                                   limit_.per_second, limit_.burst),
                       std::chrono::ceil<std::chrono::seconds>(excess)});
}

}  // namespace ans::http
