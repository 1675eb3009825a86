#include "base/jobs/queue.h"

#include <fmt/format.h>

#include "base/async/tenant.h"
#include "base/telemetry/metrics.h"

namespace ans::jobs {
namespace {

constexpr std::string_view kColumns =
    "SELECT kind, key, run_at, leased_until > now(), failures, last_error FROM base_jobs ";

JobStatus StatusOf(const db::Row& row) {
  return {.kind = row[0].text(),
          .key = row[1].text(),
          .run_at = row[2].time(),
          .running = row[3].boolean(),
          .failures = static_cast<int>(row[4].integer()),
          .last_error = row[5].text()};
}

}  // namespace

void Enqueue(db::Tx& tx, std::string_view kind, std::string_view key, Time run_at,
             std::optional<Time> now) {
  tx.Send(
      "INSERT INTO base_jobs AS j (kind, key, run_at, planned_at, tenant) "
      "VALUES ($1, $2, $3, $5, $6) "
      "ON CONFLICT (kind, key) DO UPDATE "
      "SET run_at = LEAST(j.run_at, $3), again_at = LEAST(j.again_at, $3), "
      "planned_at = GREATEST(j.planned_at, $5), tenant = COALESCE(NULLIF($6, ''), j.tenant) "
      "RETURNING pg_notify($4, '')",
      {kind, key, run_at, kChannel, now, async::Tenant()});
}

Status Job::Hold(db::Tx& tx) const {
  if (tx.Find("SELECT FROM base_jobs WHERE kind = $1 AND key = $2 AND leased_by = $3 FOR KEY SHARE",
              {kind, key, lease})) {
    return {};
  }
  return Unavailable("another instance has taken this job over");
}

void Cancel(db::Tx& tx, std::string_view kind, std::string_view key) {
  tx.Exec("DELETE FROM base_jobs WHERE kind = $1 AND key = $2 AND leased_by IS NULL", {kind, key});
}

std::int64_t RetryFailing(db::Tx& tx, Time now) {
  tx.Notify(kChannel);
  return tx.Exec("UPDATE base_jobs SET run_at = LEAST(run_at, $1) WHERE failures > 0", {now});
}

std::optional<JobStatus> Find(db::Tx& tx, std::string_view kind, std::string_view key) {
  const auto row = tx.Find(fmt::format("{}WHERE kind = $1 AND key = $2", kColumns), {kind, key});
  return row ? std::optional(StatusOf(*row)) : std::nullopt;
}

std::vector<JobStatus> List(db::Tx& tx, bool only_failing, int limit) {
  std::vector<JobStatus> jobs;
  for (const db::Row& row :
       tx.Query(std::string(kColumns) + "WHERE failures > 0 OR NOT $1 ORDER BY run_at LIMIT $2",
                {only_failing, limit})) {
    jobs.push_back(StatusOf(row));
  }
  return jobs;
}

Status RefreshMetrics(db::Database& database, Time now) {
  std::map<metrics::Labels, double> failing;
  std::map<metrics::Labels, double> due;
  for (const db::Row& row : ANS_TRY(database.Query("SELECT kind, count(*) FILTER (WHERE failures > "
                                                   "0), count(*) FILTER (WHERE run_at <= $1) "
                                                   "FROM base_jobs GROUP BY kind",
                                                   {now}))) {
    failing[{{"kind", row[0].text()}}] = static_cast<double>(row[1].integer());
    due[{{"kind", row[0].text()}}] = static_cast<double>(row[2].integer());
  }
  metrics::SetAll({"ans_jobs_failing", "Jobs whose last run failed"}, failing);
  metrics::SetAll({"ans_jobs_due", "Jobs that are running or wait for a worker"}, due);
  return {};
}

}  // namespace ans::jobs
