#include "base/jobs/claim.h"

#include <fmt/format.h>

#include <algorithm>
#include <map>

#include "base/random.h"

namespace ans::jobs {
namespace {

// A tenant has this many places for each kind of job even past its share, so that sealing a
// revocation never queues behind its jobs that wait for an outside server.
constexpr int kPlacesOfEachKind = 4;
// However many tenants hang, a worker stops at this many times its places.
constexpr std::int64_t kMostOverrun = 8;
constexpr int kMostClaimsWhenFull = 16;

// Jobs that our own runs still hold are passed over even if their lease has lapsed in an outage.
constexpr std::string_view kFree = R"(run_at <= $2 AND leased_until < now()
    AND (leased_by IS NULL OR (kind, key, leased_by) NOT IN (
      SELECT * FROM unnest($6::text[], $7::text[], $8::text[]))))";

constexpr std::string_view kOldest = R"(
WITH due AS (
  SELECT kind, key FROM base_jobs WHERE kind = ANY($1) AND {}
  ORDER BY run_at LIMIT $5 FOR UPDATE SKIP LOCKED))";

// A line is one tenant's jobs of one kind. This steps from line to line in the index, so that a
// long one costs no more than a short one.
constexpr std::string_view kFirstOfEachOpenLine = R"(
WITH RECURSIVE lines AS (
  (SELECT tenant, kind FROM base_jobs ORDER BY 1, 2 LIMIT 1)
  UNION ALL
  SELECT next.* FROM lines l, LATERAL (
    SELECT tenant, kind FROM base_jobs WHERE (tenant, kind) > (l.tenant, l.kind)
    ORDER BY 1, 2 LIMIT 1) next
), due AS (
  SELECT first.* FROM lines l, LATERAL (
    SELECT kind, key, run_at FROM base_jobs WHERE tenant = l.tenant AND kind = l.kind AND {}
    ORDER BY run_at LIMIT 1 FOR UPDATE SKIP LOCKED) first
  WHERE l.kind = ANY($1)
    AND (l.tenant, l.kind) NOT IN (SELECT * FROM unnest($9::text[], $10::text[]))
  ORDER BY run_at LIMIT $5))";

// A last row without a kind says when the next job is due.
constexpr std::string_view kTakeDue = R"(, claimed AS (
  UPDATE base_jobs j
  SET leased_by = $3, leased_until = now() + $4 * interval '1 microsecond', again_at = NULL
  FROM due WHERE j.kind = due.kind AND j.key = due.key
  RETURNING j.kind, j.key, j.failures, j.tenant
)
SELECT kind, key, failures, tenant, NULL::timestamptz FROM claimed
UNION ALL
SELECT NULL, NULL, NULL, NULL, min(run_at) FROM base_jobs WHERE run_at > $2)";

std::string ClaimStatement(std::string_view selection) {
  return fmt::format(fmt::runtime(selection), kFree) + std::string(kTakeDue);
}

struct Lines {
  std::vector<std::string> tenants;
  std::vector<std::string> kinds;
};

Lines LinesWithTheirShare(const Running& running, int places) {
  std::map<std::string, int> of_tenant;
  std::map<std::pair<std::string, std::string>, int> of_line;
  for (std::size_t i = 0; i < running.keys.size(); ++i) {
    ++of_tenant[running.tenants[i]];
    ++of_line[{running.tenants[i], running.kinds[i]}];
  }
  Lines full;
  for (const auto& [line, count] : of_line) {
    if (count >= kPlacesOfEachKind && of_tenant[line.first] >= places / std::ssize(of_tenant)) {
      full.tenants.push_back(line.first);
      full.kinds.push_back(line.second);
    }
  }
  return full;
}

void AddClaimed(const db::Rows& rows, const std::string& lease, Claims& claims, Running& running) {
  for (const db::Row& row : rows) {
    if (row[0].null()) {
      claims.next = row[4].optional_time();
      continue;
    }
    running.Add(claims.jobs.emplace_back(Job{.key = row[1].text(),
                                             .failures = static_cast<int>(row[2].integer()),
                                             .kind = row[0].text(),
                                             .lease = lease},
                                         row[3].text()));
  }
}

}  // namespace

void Running::Add(const Claimed& run) {
  kinds.push_back(run.job.kind);
  keys.push_back(run.job.key);
  leases.push_back(run.job.lease);
  tenants.push_back(run.tenant);
}

Result<Claims> Claim(db::Database& database, const WorkerOptions& options,
                     std::vector<std::string> kinds, Running running, Time now) {
  static const std::string kWithRoom = ClaimStatement(kOldest);
  static const std::string kWhenFull = ClaimStatement(kFirstOfEachOpenLine);
  // New for each claim: we may get a job back while the run that lost it is still going.
  const std::string lease = NewUuid();
  Claims claims;
  if (const std::int64_t room = options.max_running - std::ssize(running.keys); room > 0) {
    AddClaimed(ANS_TRY(database.Query(kWithRoom, {kinds, now, lease, options.lease.count(), room,
                                                  running.kinds, running.keys, running.leases})),
               lease, claims, running);
    if (std::ssize(claims.jobs) < room) return claims;
  }
  // In the same call: during a flood, the next one would find room again, for the flood's oldest.
  if (std::ssize(running.keys) >= kMostOverrun * options.max_running) {
    std::erase_if(kinds, [&](const std::string& kind) {
      return std::ranges::count(running.kinds, kind) >= kPlacesOfEachKind;
    });
  }
  const Lines full = LinesWithTheirShare(running, options.max_running);
  const auto rows = database.Query(
      kWhenFull, {kinds, now, lease, options.lease.count(), kMostClaimsWhenFull, running.kinds,
                  running.keys, running.leases, full.tenants, full.kinds});
  if (!rows && claims.jobs.empty()) return Failure(rows.error());
  if (rows) AddClaimed(*rows, lease, claims, running);
  if (!claims.jobs.empty()) claims.next = now;
  return claims;
}

}  // namespace ans::jobs
