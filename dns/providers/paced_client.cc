#include "dns/providers/paced_client.h"

#include <algorithm>
#include <map>
#include <mutex>

#include "base/async/fiber.h"
#include "base/digest.h"
#include "base/http/url.h"
#include "base/text/strings.h"

namespace ans::dns {

class PacedClient::Pace {
 public:
  using Steady = std::chrono::steady_clock;

  // Outlives a reload of the configuration.
  static std::shared_ptr<Pace> Of(const std::string& account) {
    static std::mutex mutex;
    static std::map<std::string, std::weak_ptr<Pace>> all;
    const std::lock_guard lock(mutex);
    std::weak_ptr<Pace>& known = all[Sha256(account)];
    std::shared_ptr<Pace> pace = known.lock();
    if (!pace) known = pace = std::make_shared<Pace>();
    return pace;
  }

  // False at once if the next turn is past the deadline.
  bool AwaitTurn(Duration interval, Steady::time_point deadline) {
    std::unique_lock lock(mutex_);
    const Steady::time_point now = Steady::now();
    const Steady::time_point turn = std::max(next_, now);
    if (turn >= deadline) return false;
    next_ = turn + interval;
    lock.unlock();
    return turn == now || async::Sleep(std::chrono::ceil<Duration>(turn - now));
  }

  void Pause(Duration pause) {
    const std::lock_guard lock(mutex_);
    next_ = std::max(next_, Steady::now() + pause);
  }

 private:
  std::mutex mutex_;
  Steady::time_point next_;
};

PacedClient::PacedClient(Options options)
    : options_(std::move(options)),
      pace_(Pace::Of(options_.account)),
      client_({.trusted_roots = options_.trusted_roots}) {}

Result<http::Response> PacedClient::Send(http::Call call) {
  constexpr Duration kLongestPause = 5min;  // for which Cloudflare shuts a caller out
  const auto deadline = Pace::Steady::now() + options_.timeout;
  const Duration interval = Duration(1s) / options_.requests_per_second;
  call.timeout = options_.timeout;
  for (Duration backoff = 2 * interval; pace_->AwaitTurn(interval, deadline); backoff *= 2) {
    http::Response response = ANS_TRY(client_.Send(call));
    if (!options_.throttled(response)) return response;
    const auto asked = http::RetryAfter(response.headers, SystemClock().Now());
    pace_->Pause(
        std::clamp(asked.value_or(backoff), std::min(backoff, kLongestPause), kLongestPause));
  }
  return Unavailable(options_.service + " is limiting the rate of our requests");
}

Result<std::string> CheckApiUrl(std::string url) {
  while (url.ends_with('/')) url.pop_back();
  if (!ANS_TRY(http::Url::Parse(url)).secure()) {
    return Invalid("must be https, or http to a loopback address");
  }
  return url;
}

Status CheckToken(const std::string& token) {
  if (!token.empty() && Printable(token) == token) return {};
  return Invalid("it must be one line of text");
}

}  // namespace ans::dns
