#include "acme/gate.h"

#include <mutex>

#include "base/async/tenant.h"
#include "base/random.h"

namespace ans::acme {
namespace {

using Steady = std::chrono::steady_clock;

// How long a busy instance keeps its turn, to spare the database two statements a request.
constexpr auto kTurn = 40ms;

// Takes the turn if it is free or was handed to us, and otherwise asks to be next. The lease is
// on the database's clock, the only one that all instances share. One that ends too far ahead
// was given before that clock went back.
constexpr std::string_view kTake = R"(
  INSERT INTO acme_turns AS t VALUES ($1, $2, NULL, now() + interval '2 s')
  ON CONFLICT (directory_url) DO UPDATE SET (holder, waiter, held_until) = (
    SELECT CASE WHEN ours THEN $2 ELSE t.holder END,
           CASE WHEN ours THEN nullif(t.waiter, $2) ELSE coalesce(t.waiter, $2) END,
           CASE WHEN ours THEN excluded.held_until ELSE t.held_until END
    FROM (SELECT t.holder IS NULL OR t.holder = $2 OR
                 t.held_until NOT BETWEEN now() AND now() + interval '7 s' AS ours) AS turn)
  RETURNING holder = $2)";

constexpr std::string_view kHandOver = R"(
  UPDATE acme_turns SET holder = waiter, waiter = NULL, held_until = now() + interval '100 ms'
  WHERE directory_url = $1 AND holder = $2)";

Failure Down(std::string message) {
  return Fail(ErrorKind::kUnavailable, "ACME_UNAVAILABLE", std::move(message));
}

}  // namespace

Gate::Gate(db::Database& database, std::string directory_url, int max_in_flight, Duration timeout)
    : database_(database),
      directory_url_(std::move(directory_url)),
      instance_(NewUuid()),
      takes_turns_(max_in_flight == 1),
      timeout_(timeout),
      permits_(max_in_flight) {}

Result<http::Response> Gate::Pass(const std::function<Result<http::Response>()>& exchange) {
  auto response = breaker_.Pass("the ACME CA", [&] { return PassInTurn(exchange); });
  async::AwaitTurn();
  return response;
}

Result<http::Response> Gate::PassInTurn(const std::function<Result<http::Response>()>& exchange) {
  const unsigned outages = outages_;
  ++queued_;
  const std::lock_guard permit(permits_);
  --queued_;
  Result<http::Response> response = [&]() -> Result<http::Response> {
    if (outages != outages_) return Down("the ACME CA is not answering");
    if (takes_turns_ && !turn_began_) ANS_TRY(TakeTurn());
    auto answer = exchange();
    if (!answer && !async::Cancelled()) ++outages_;
    return answer;
  }();
  if (turn_began_ && (queued_ == 0 || Steady::now() - *turn_began_ > kTurn)) EndTurn();
  return response;
}

Status Gate::TakeTurn() {
  const auto deadline = Steady::now() + timeout_;
  while (!ANS_TRY(database_.Query(kTake, {directory_url_, instance_})).at(0)[0].boolean()) {
    if (Steady::now() > deadline || !async::Sleep(2ms)) {
      return Down("other instances are keeping the ACME CA busy");
    }
  }
  turn_began_ = Steady::now();
  return {};
}

void Gate::EndTurn() {
  turn_began_.reset();
  // Should this fail, the lease runs out.
  static_cast<void>(database_.Query(kHandOver, {directory_url_, instance_}));
}

}  // namespace ans::acme
