#include "acme/list/listed_ca.h"

#include <mutex>

#include "acme/list/csr_rules.h"
#include "base/telemetry/log.h"

namespace ans::acme {
namespace {

// Then one owner finds out again whether the CA has changed its mind.
constexpr Duration kRefusalRemembered = 30 * 24h;

}  // namespace

ListedCa::ListedCa(db::Database& database, certs::KeyStore& keys, const Clock& clock,
                   Options options)
    : database_(database),
      clock_(clock),
      steady_(clock),
      client_(database, keys, clock, std::move(options)),
      holds_(database, clock, client_.url()),
      placing_(client_.options().max_in_flight) {}

std::optional<Obstacle> ListedCa::Run(const Errand& errand, const std::function<Status()>& work) {
  auto outcome = breaker_.Pass("the ACME CA", [&] { return RunInTurn(errand, work); });
  return outcome ? *std::move(outcome) : Obstacle{std::move(outcome).error()};
}

Result<std::optional<Obstacle>> ListedCa::RunInTurn(const Errand& errand,
                                                    const std::function<Status()>& work) {
  const unsigned silences = silences_;
  std::unique_lock placing(placing_, std::defer_lock);
  std::unique_lock trial(trials_.at(static_cast<std::size_t>(errand.step)), std::defer_lock);
  if (errand.step == Step::kOrder) placing.lock();
  Holds::Standing standing = ANS_TRY(holds_.Check(errand));
  if (standing.on_trial) {
    trial.lock();
    standing = ANS_TRY(holds_.Check(errand));
  }
  if (standing.obstacle) return standing.obstacle;
  // Those that queued behind a time-out do not each wait out their own.
  if (silences != silences_) {
    return Fail(ErrorKind::kUnavailable, "ACME_UNAVAILABLE", "the ACME CA is not answering");
  }

  const auto began = std::chrono::steady_clock::now();
  const Status done = work();
  if (done) {
    silent_until_ = SteadyTime();
    // Should this fail, the trial lasts longer.
    if (standing.on_trial) static_cast<void>(holds_.PassedTrial(errand));
    return std::nullopt;
  }
  const Error& error = done.error();
  if (error.code == kRateLimited) return ANS_TRY(holds_.Limited(errand, error));
  if (error.code == kChallengeFailed && error.retry_after) {
    return ANS_TRY(holds_.FailedToValidate(errand.host, error));
  }
  const Duration slow = std::min<Duration>(client_.options().timeout, 2s);
  if (error.code == "ACME_UNAVAILABLE" && std::chrono::steady_clock::now() - began >= slow) {
    ++silences_;
    silent_until_ = steady_.Now() + 1min;
  }
  return Failure(error);
}

Status ListedCa::CheckCsr(const certs::Csr& csr, bool at_once) {
  if (CheckAgainst({}, csr)) return {};
  Transport& transport = client_.transport();
  const auto directory = at_once ? transport.GlanceAtDirectory() : transport.ReadDirectory();
  if (!directory && !at_once) return Failure(directory.error());
  const Software software = directory ? directory->software : Software::kOther;
  const Time now = clock_.Now();
  const db::Rows refused = ANS_TRY(database_.Query(
      "SELECT FROM acme_accounts WHERE directory_url = $1 AND refused_uri_at BETWEEN $2 AND $3",
      {url(), now - kRefusalRemembered, now + kClockTolerance}));
  const Options& options = client_.options();
  return CheckAgainst({.uri_names = options.takes_uri_names.value_or(software == Software::kOther &&
                                                                     refused.empty()),
                       .any_key = options.takes_any_key.value_or(software == Software::kStepCa)},
                      csr);
}

Error ListedCa::NoteRefusal(const certs::Csr& csr, Error refusal) {
  const Status plain = CheckAgainst({.any_key = true}, csr);
  // Only if the CA says why: one caller's bad key must not bar the names of all others.
  if (plain || csr.names().uris.empty() || !refusal.message.contains(" URI")) return refusal;
  const auto stored =
      database_.Query("UPDATE acme_accounts SET refused_uri_at = $2 WHERE directory_url = $1",
                      {url(), clock_.Now()});
  if (stored) log::Info("the ACME CA takes no CSR with a URI name", {{"directory", url()}});
  refusal.message += "; " + plain.error().message;
  return refusal;
}

}  // namespace ans::acme
