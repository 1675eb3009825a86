#pragma once
#include <atomic>
#include <chrono>
#include <functional>
#include <optional>
#include <string>

#include "base/async/breaker.h"
#include "base/async/fiber.h"
#include "base/db/database.h"
#include "base/http/message.h"

namespace ans::acme {

// Bounds the requests in flight at one CA. With a bound of one, instances also take turns, under
// a short lease, so that one that dies or freezes holds the others up for two seconds at most.
class Gate {
 public:
  Gate(db::Database& database, std::string directory_url, int max_in_flight, Duration timeout);

  // When one exchange gets no answer, those queued behind it fail too, rather than each wait out
  // its own time-out.
  Result<http::Response> Pass(const std::function<Result<http::Response>()>& exchange);

 private:
  Result<http::Response> PassInTurn(const std::function<Result<http::Response>()>& exchange);
  Status TakeTurn();
  void EndTurn();

  db::Database& database_;
  const std::string directory_url_;
  const std::string instance_;
  const bool takes_turns_;
  const Duration timeout_;
  async::Breaker breaker_;
  async::Semaphore permits_;
  std::atomic<int> queued_ = 0;
  std::atomic<unsigned> outages_ = 0;
  std::optional<std::chrono::steady_clock::time_point> turn_began_;  // guarded by the one permit
};

}  // namespace ans::acme
