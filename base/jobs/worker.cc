#include "base/jobs/worker.h"

#include <fmt/format.h>

#include <algorithm>
#include <list>
#include <map>
#include <mutex>
#include <optional>
#include <vector>

#include "base/async/fiber.h"
#include "base/async/tenant.h"
#include "base/db/evict.h"
#include "base/jobs/claim.h"
#include "base/jobs/queue.h"
#include "base/random.h"
#include "base/steady_clock.h"
#include "base/telemetry/log.h"
#include "base/telemetry/metrics.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"

namespace ans::jobs {
namespace {

// Nothing announces that another instance's lease has lapsed. With the lease's 4 s, this has its
// jobs taken over within 5 s.
constexpr Duration kLongestIdle = 500ms;

constexpr metrics::Metric kRuns{"ans_job_runs_total", "Runs of jobs, by kind and outcome"};

constexpr std::string_view kRenewLeases = R"(
UPDATE base_jobs SET leased_until = now() + $1 * interval '1 microsecond'
WHERE (kind, key) IN (
  SELECT kind, key FROM base_jobs
  JOIN unnest($2::text[], $3::text[], $4::text[]) AS ours (kind, key, leased_by)
    USING (kind, key, leased_by)
  FOR NO KEY UPDATE OF base_jobs SKIP LOCKED))";

// Jobs that were planned before the clock went back. A retry keeps the length of its pause, which
// a server may have asked for. Any other job runs now, and works out its time anew.
constexpr std::string_view kReplan = R"(
UPDATE base_jobs SET planned_at = $2::timestamptz,
  run_at = CASE WHEN failures > 0 THEN $2 + (run_at - planned_at) ELSE LEAST(run_at, $2) END,
  again_at = CASE WHEN again_at IS NOT NULL THEN $2 END
WHERE (kind, key) IN (
  SELECT kind, key FROM base_jobs WHERE planned_at > $3 AND kind = ANY($1)
  FOR NO KEY UPDATE SKIP LOCKED))";

// Leases that were given before the database's clock went back. A live holder renews its own.
constexpr std::string_view kShortenLeases = R"(
UPDATE base_jobs SET leased_until = now() + $3 * interval '1 microsecond'
WHERE (kind, key) IN (
  SELECT kind, key FROM base_jobs
  WHERE run_at <= $2 AND kind = ANY($1) AND leased_until > now() + $4 * interval '1 microsecond'
  FOR NO KEY UPDATE SKIP LOCKED))";
constexpr Duration kReplanEvery = 1s;

Result<Next> Invoke(const Handler& handler, const Job& job) {
  try {
    return handler(job);
  } catch (const std::exception& error) {
    return Internal(error.what());
  }
}

}  // namespace

class Worker::Loop {
 public:
  Loop(db::Database& database, db::Listener& listener, const Clock& clock, WorkerOptions options)
      : database_(database), listener_(listener), clock_(clock), options_(options) {}

  void Handle(std::string kind, Handler handler) {
    kinds_.push_back(kind);
    handlers_.emplace(std::move(kind), std::move(handler));
  }

  void PauseUnless(std::function<Status()> condition) { condition_ = std::move(condition); }

  void Start() {
    subscription_ = listener_.Subscribe(kChannel, [this](std::string_view) { Wake(); });
    dispatcher_.Spawn([this] {
      while (!async::Cancelled()) {
        wake_.Reset();
        Replan();
        wake_.WaitFor(Dispatch());
      }
    });
    heartbeat_.Spawn([this] {
      while (async::Sleep(options_.lease / 4)) RenewLeases();
    });
    evictor_.emplace(database_.options());
  }

  void Wake() { wake_.Set(); }

  void Stop(Duration grace) {
    subscription_.reset();
    for (async::Group* group : {&dispatcher_, &runs_, &heartbeat_}) {
      if (group == &runs_) group->JoinFor(grace);
      group->Cancel();
      group->Join();
    }
    evictor_.reset();
  }

 private:
  Running Snapshot() {
    const std::lock_guard lock(mutex_);
    Running running;
    for (const Claimed& run : running_) running.Add(run);
    return running;
  }

  // The dates in the table tell, so this works even if no instance saw the clock go back.
  void Replan() {
    if (steady_.Now() < replan_at_) return;
    replan_at_ = steady_.Now() + kReplanEvery;
    const Status status = database_.Read([&](db::Tx& tx) -> Status {
      const Time now = clock_.Now();
      const std::int64_t jobs = tx.Exec(kReplan, {kinds_, now, now + kClockTolerance});
      if (jobs > 0) {
        log::Warn("jobs were planned in the future, so a clock was or is wrong",
                  {{"jobs", std::to_string(jobs)}});
      }
      tx.Exec(kShortenLeases,
              {kinds_, now, options_.lease.count(), (options_.lease + kClockTolerance).count()});
      return {};
    });
    if (!status) log::Warn("cannot replan jobs", {{"error", status.error().message}});
  }

  // Starts what is due, and returns how long there is nothing more to do.
  Duration Dispatch() {
    if (!condition_()) return kLongestIdle;
    const Time now = clock_.Now();
    const auto claimed = Claim(database_, options_, kinds_, Snapshot(), now);
    if (!claimed) {
      log::Warn("cannot claim jobs", {{"error", claimed.error().message}});
      return kLongestIdle;
    }
    for (const Claimed& each : claimed->jobs) Launch(each);
    return std::min(kLongestIdle, claimed->next.value_or(Time::max()) - now);
  }

  Result<Next> Run(const Job& job) {
    ANS_TRY(condition_());  // the claim may have been the first to reach another server
    return Invoke(handlers_.at(job.kind), job);
  }

  void Launch(const Claimed& claimed) {
    const async::TenantScope tenant(claimed.tenant);
    const std::lock_guard lock(mutex_);
    runs_.Spawn([this, job = claimed.job, place = running_.insert(running_.end(), claimed)] {
      async::SetRequestId(Hex(RandomBytes(8)));
      const Time began = clock_.Now();
      const bool requeued = Finish(job, began, Run(job));
      const std::lock_guard erasing(mutex_);
      if (requeued || std::ssize(running_) >= options_.max_running) Wake();
      running_.erase(place);
    });
  }

  [[nodiscard]] Duration Backoff(int failures, const Error& error) const {
    const Duration full =
        std::min(options_.max_backoff, options_.first_backoff * (1 << std::min(failures, 20)));
    // Jitter keeps the jobs of one outage from coming back together.
    const Duration jitter = full * static_cast<unsigned char>(RandomBytes(1)[0]) / 1024;
    return std::max<Duration>(full - jitter, error.retry_after.value_or(0s));
  }

  // Returns whether the job is still there. If this fails, the lease lapses and it runs again.
  bool Finish(const Job& job, Time began, const Result<Next>& outcome) {
    const std::string& kind = job.kind;
    Next next = outcome.value_or(clock_.Now());
    std::string error;
    if (!outcome && !async::Cancelled()) {
      error = Printable(outcome.error().message);
      next = clock_.Now() + Backoff(job.failures, outcome.error());
      log::Warn("a job failed and will be retried",
                {{"kind", kind}, {"key", job.key}, {"error", error}});
    }
    metrics::Count(kRuns, {{"kind", kind}, {"outcome", outcome ? "ok" : "failed"}});
    // If the clock went back during the run, `next` may have been worked out before it did.
    const Time planned_at = std::max(began, clock_.Now());
    const auto requeued = database_.Read([&](db::Tx& tx) -> Result<bool> {
      if (!next && tx.Exec("DELETE FROM base_jobs WHERE kind = $1 AND key = $2 "
                           "AND leased_by = $3 AND again_at IS NULL",
                           {kind, job.key, job.lease}) == 1) {
        return false;
      }
      const std::int64_t released = tx.Exec(
          "UPDATE base_jobs SET run_at = COALESCE(LEAST(again_at, $4), run_at), leased_by = NULL, "
          "leased_until = '-infinity', failures = $5, last_error = $6, "
          "planned_at = GREATEST($7, CASE WHEN again_at IS NOT NULL THEN planned_at END) "
          "WHERE kind = $1 AND key = $2 AND leased_by = $3",
          {kind, job.key, job.lease, next, outcome ? 0 : job.failures + 1, error, planned_at});
      // Another run took it over meanwhile, so this one may have undone newer work with older.
      if (released == 0) Enqueue(tx, kind, job.key, clock_.Now(), planned_at);
      return true;
    });
    return requeued.value_or(true);
  }

  void RenewLeases() {
    const Running running = Snapshot();
    if (running.keys.empty()) return;
    const auto renewed = database_.Query(
        kRenewLeases, {options_.lease.count(), running.kinds, running.keys, running.leases});
    if (!renewed) log::Warn("cannot renew job leases", {{"error", renewed.error().message}});
  }

  db::Database& database_;
  db::Listener& listener_;
  const Clock& clock_;
  SteadyClock steady_;
  SteadyTime replan_at_;
  WorkerOptions options_;
  std::vector<std::string> kinds_;
  std::map<std::string, Handler> handlers_;
  std::function<Status()> condition_ = [] { return Status(); };
  std::mutex mutex_;
  std::list<Claimed> running_;
  async::Event wake_;
  db::Subscription subscription_;
  std::optional<db::Evictor> evictor_;  // jobs would wait for the locks of a stalled session
  async::Group heartbeat_;
  async::Group runs_;
  async::Group dispatcher_;
};

Worker::Worker(db::Database& database, db::Listener& listener, const Clock& clock,
               WorkerOptions options)
    : loop_(std::make_unique<Loop>(database, listener, clock, options)) {}
Worker::~Worker() { Stop(0s); }

void Worker::Handle(std::string kind, Handler handler) {
  loop_->Handle(std::move(kind), std::move(handler));
}
void Worker::PauseUnless(std::function<Status()> condition) {
  loop_->PauseUnless(std::move(condition));
}
void Worker::Start() { loop_->Start(); }
void Worker::Wake() { loop_->Wake(); }
void Worker::Stop(Duration grace) { loop_->Stop(grace); }

}  // namespace ans::jobs
