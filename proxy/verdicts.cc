#include "proxy/verdicts.h"

#include <fmt/format.h>

#include <algorithm>
#include <optional>
#include <vector>

#include "base/digest.h"
#include "base/telemetry/log.h"
#include "base/telemetry/metrics.h"

namespace ans::proxy {
namespace {

constexpr metrics::Metric kChecks{"ans_proxy_checks_total", "Checks of peers, by their outcome"};
constexpr metrics::Metric kPeers{"ans_proxy_verdicts", "Peers on which a verdict is kept"};

constexpr std::size_t kMaxVerdicts = 10'000;
// As long as any status proof counts, so that a quiet peer gets through an outage too.
constexpr Duration kKeepUnused = 15min;
constexpr Duration kKeepRefusal = 5s;
constexpr Duration kKeepUnknown = 1s;
constexpr Duration kLongestWait = 30s;

Error RefusalFor(const verify::Report& report) {
  const verify::Check* culprit = report.culprit();
  const std::string who = report.agent ? report.agent->short_name : report.host;
  const std::string why = fmt::format("{}: {}: {}", who.empty() ? "the peer" : who,
                                      culprit != nullptr ? culprit->name : "checks",
                                      culprit != nullptr ? culprit->reason : "none ran");
  if (report.outcome() == verify::Outcome::kFailed) {
    return {ErrorKind::kForbidden, "NOT_VERIFIED", why};
  }
  return {ErrorKind::kUnavailable, "COULD_NOT_VERIFY", why, 1s};
}

verify::Report Guarded(const std::function<verify::Report()>& check) {
  try {
    return check();
  } catch (const std::exception& error) {
    return {.checks = {{"checks", verify::Outcome::kCouldNotCheck, error.what()}}};
  }
}

}  // namespace

class Verdicts::Verdict {
 public:
  std::string fingerprint;
  Checks checks;
  std::atomic<SteadyTime> good_until;
  std::atomic<SteadyTime> last_use;

  std::mutex mutex;
  std::shared_ptr<const Peer> peer;
  std::optional<verify::SealedEntry> agent;
  Error refusal{ErrorKind::kUnavailable, "COULD_NOT_VERIFY", "the peer's checks take too long", 1s};
  SteadyTime refused_until;
  std::shared_ptr<async::Event> checked;  // there while a check runs
  SteadyTime next_check;
  SteadyTime next_standing;
  SteadyTime doubted_at;  // when the standing last failed
};

Verdicts::Verdicts(Duration recheck, const Clock& clock)
    : recheck_(recheck), tick_(std::clamp<Duration>(recheck / 8, 1ms, 1s)), clock_(clock) {
  fibers_.Spawn([this] {
    while (async::Sleep(tick_)) Tend();
  });
}

Result<Verdicts::Held> Verdicts::On(const std::string& fingerprint,
                                    const std::function<Checks()>& checks) {
  const std::lock_guard lock(mutex_);
  if (const auto known = verdicts_.find(fingerprint); known != verdicts_.end())
    return known->second;
  if (verdicts_.size() >= kMaxVerdicts) {
    return Failure(Error{ErrorKind::kUnavailable, "OVERLOADED",
                         fmt::format("{} other peers are being checked", kMaxVerdicts), 1s});
  }
  const auto verdict = std::make_shared<Verdict>();
  verdict->fingerprint = FormatDigest(fingerprint);
  verdict->checks = checks();
  return verdicts_[fingerprint] = verdict;
}

Result<std::shared_ptr<const Peer>> Verdicts::Admit(const Held& verdict) {
  const SteadyTime now = steady_.Now();
  verdict->last_use = now;
  std::unique_lock lock(verdict->mutex);
  if (now < verdict->good_until.load()) return verdict->peer;
  if (now < verdict->refused_until) return Failure(verdict->refusal);
  StartCheck(verdict);
  const auto checked = verdict->checked;
  lock.unlock();
  checked->WaitFor(kLongestWait);
  lock.lock();
  if (steady_.Now() < verdict->good_until.load()) return verdict->peer;
  return Failure(verdict->refusal);
}

Status Verdicts::StillGood(const Held& verdict) const {
  if (steady_.Now() < verdict->good_until.load()) return {};
  const std::lock_guard lock(verdict->mutex);
  return Failure(verdict->refusal);
}

// The standing is asked every half of `recheck`. The other half is for the tick before it, its
// answer, the tick of grace after it, and the tick until a silent stream looks.
void Verdicts::Tend() {
  const SteadyTime now = steady_.Now();
  std::vector<Held> good;
  {
    const std::lock_guard lock(mutex_);
    std::erase_if(verdicts_, [&](const auto& entry) {
      const Held& verdict = entry.second;
      const bool valid = now < verdict->good_until.load();
      if (verdict.use_count() == 1 &&
          now - verdict->last_use.load() > (valid ? kKeepUnused : kKeepRefusal)) {
        return true;
      }
      if (valid) good.push_back(verdict);
      return false;
    });
    metrics::Set(kPeers, {}, static_cast<double>(verdicts_.size()));
  }
  for (const Held& verdict : good) {
    const std::lock_guard lock(verdict->mutex);
    if (now >= verdict->next_standing) StartStanding(verdict);
    if (now >= verdict->next_check) StartCheck(verdict);
  }
}

void Verdicts::StartCheck(const Held& verdict) {
  if (verdict->checked) return;
  verdict->checked = std::make_shared<async::Event>();
  fibers_.Spawn([this, verdict, known = verdict->peer != nullptr] {
    std::unique_lock turn(newcomers_, std::defer_lock);
    if (!known) turn.lock();
    const SteadyTime started = steady_.Now();
    verify::Report report = Guarded(verdict->checks.all);
    metrics::Count(kChecks, {{"outcome", std::string(verify::OutcomeName(report.outcome()))}});
    const std::lock_guard lock(verdict->mutex);
    TakeReport(*verdict, std::move(report), started);
    std::exchange(verdict->checked, nullptr)->Set();
  });
}

void Verdicts::TakeReport(Verdict& verdict, verify::Report report, SteadyTime started) {
  const SteadyTime now = steady_.Now();
  const bool was_good = now < verdict.good_until.load();
  const bool outdated = started < verdict.doubted_at;
  if (outdated && report.outcome() != verify::Outcome::kFailed) return;
  if (!report.verified()) {
    const bool wrong = report.outcome() == verify::Outcome::kFailed;
    // The registrar's word says best why, while it stands.
    if (verdict.doubted_at == SteadyTime() || !was_good) verdict.refusal = RefusalFor(report);
    verdict.refused_until = now + std::min(recheck_ / 2, wrong ? kKeepRefusal : kKeepUnknown);
    verdict.next_check = now + std::min(recheck_ / 2, kKeepRefusal);
    if (wrong) verdict.good_until = SteadyTime();
    if (was_good) {
      log::Warn(wrong ? "a peer is no longer verified" : "a peer could not be checked again",
                {{"reason", verdict.refusal.message}});
    }
    return;
  }
  const verify::SealedEntry& agent = *report.agent;
  const Duration life = *report.good_until - clock_.Now();
  // After a slow check, the standing that it saw is as old as the check.
  if (!was_good) verdict.next_standing = started + recheck_ / 2;
  verdict.next_check = std::min(started + recheck_, now + life / 2);
  verdict.doubted_at = {};
  verdict.refusal = {ErrorKind::kUnavailable, "COULD_NOT_VERIFY",
                     agent.short_name + ": its status proof has run out", 1s};
  verdict.peer = std::make_shared<const Peer>(agent.short_name, agent.id, agent.host.text(),
                                              agent.version, verdict.fingerprint);
  verdict.agent = verify::SealedEntry{.id = agent.id,
                                      .host = agent.host,
                                      .version = agent.version,
                                      .registrar_id = agent.registrar_id};
  verdict.good_until = now + life;
}

// A peer can slow its own checks down, by its DNS or its card, but not this.
void Verdicts::StartStanding(const Held& verdict) {
  verdict->next_standing = steady_.Now() + recheck_ / 2;
  fibers_.Spawn([this, verdict, agent = *verdict->agent] {
    const verify::Report report = Guarded([&] { return verdict->checks.standing(agent); });
    const std::lock_guard lock(verdict->mutex);
    if (report.outcome() != verify::Outcome::kFailed || verdict->agent->id != agent.id) return;
    // Another version may have sealed the same certificate, so all the checks get a moment.
    verdict->doubted_at = steady_.Now();
    verdict->good_until = std::min(verdict->good_until.load(), verdict->doubted_at + tick_);
    verdict->refusal = RefusalFor(report);
    verdict->next_check = {};
    StartCheck(verdict);
  });
}

}  // namespace ans::proxy
