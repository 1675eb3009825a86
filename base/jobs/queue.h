#pragma once
#include <optional>
#include <string>
#include <string_view>

#include "base/clock.h"
#include "base/db/database.h"

// Durable work. A job is a (kind, key) pair that says "look at this": its handler reads what there
// is to do from the owner's tables. At most one worker runs a pair at a time.
namespace ans::jobs {

// Where workers hear of new jobs.
inline constexpr const char* kChannel = "base_jobs";

// Makes sure that the job starts at `run_at` or sooner. If it is running now, it runs again.
// Given the caller's `now`, it also starts as soon as the clock is set back to before that.
void Enqueue(db::Tx& tx, std::string_view kind, std::string_view key, Time run_at,
             std::optional<Time> now = std::nullopt);

// Drops the job, unless it is running.
void Cancel(db::Tx& tx, std::string_view kind, std::string_view key);

// Ends the backoff of every job whose last run failed. Returns how many there are.
std::int64_t RetryFailing(db::Tx& tx, Time now);

// One run of a job.
struct Job {
  std::string key;
  int failures = 0;  // in a row, before this run
  std::string kind;
  std::string lease;  // tells this run from every other of the job

  // Fails if another run has taken the job over, as when this instance was frozen. Otherwise
  // none can until `tx` ends, and whoever does then sees what `tx` stored.
  Status Hold(db::Tx& tx) const;
  void RunAgain(db::Tx& tx, Time when, std::optional<Time> now = std::nullopt) const {
    Enqueue(tx, kind, key, when, now);
  }
};

struct JobStatus {
  std::string kind;
  std::string key;
  Time run_at;
  bool running = false;
  int failures = 0;  // in a row
  std::string last_error;
};

std::optional<JobStatus> Find(db::Tx& tx, std::string_view kind, std::string_view key);

// Those that are due soonest, or only those whose last run failed.
std::vector<JobStatus> List(db::Tx& tx, bool only_failing, int limit);

// Sets the gauges of failing and overdue jobs.
Status RefreshMetrics(db::Database& database, Time now);

}  // namespace ans::jobs
