#include "ra/integrity/rounds.h"

#include <algorithm>

#include "base/async/tenant.h"
#include "base/jobs/queue.h"
#include "base/steady_clock.h"
#include "base/telemetry/metrics.h"

namespace ans::ra::integrity {
namespace {

constexpr std::string_view kLanes = "0123456789abcdef";
constexpr std::int64_t kHostsInARun = 64;
constexpr metrics::Metric kLag{
    "ans_monitor_lag_seconds",
    "How long the built-in monitor's most overdue check has waited to start"};

void AddToFeed(db::Tx& tx, const std::vector<monitor::Report>& reports, std::int64_t feed_size) {
  if (reports.empty()) return;
  std::vector<std::string> lines;
  lines.reserve(reports.size());
  for (const monitor::Report& report : reports) lines.push_back(report.json);
  // Numbers are committed in order, so that a reader who goes on after one misses nothing.
  tx.Lock("ra.monitor_feed");
  const std::int64_t last =
      tx.One("SELECT COALESCE(max(sequence_number), -1) FROM ra_monitor_feed")[0].integer();
  tx.Exec(
      "INSERT INTO ra_monitor_feed SELECT $1 + place, report FROM unnest($2::text[]) "
      "WITH ORDINALITY AS added (report, place)",
      {last, lines});
  tx.Exec("DELETE FROM ra_monitor_feed WHERE sequence_number <= $1",
          {last + std::ssize(lines) - feed_size});
}

Result<jobs::Next> CheckOneHost(const Context& context, const monitor::Options& options,
                                monitor::Engine& engine, const std::string& host) {
  const auto reports = ANS_TRY(engine.CheckHost(ANS_TRY(dns::Name::Parse(host))));
  ANS_TRY(context.database.Transact([&](db::Tx& tx) -> Status {
    AddToFeed(tx, reports, options.feed_size);
    return {};
  }));
  return jobs::kDone;
}

struct HostTurn {
  std::string host;
  std::string provider_id;
  Time at;
};

}  // namespace

Status StartRounds(const Context& context) {
  return context.database.Transact([&](db::Tx& tx) -> Status {
    const Time now = context.clock.Now();
    for (const char digit : kLanes) {
      const std::string lane(1, digit);
      tx.Exec("INSERT INTO ra_monitor_lanes VALUES ($1, $2, $1) ON CONFLICT DO NOTHING",
              {lane, now});
      jobs::Enqueue(tx, kLaneJob, lane, now, now);
    }
    return {};
  });
}

Result<jobs::Next> RunLane(const Context& context, const monitor::Options& options,
                           monitor::Engine& engine, const std::string& key) {
  if (key.size() > 1) return CheckOneHost(context, options, engine, key);
  const std::string& lane = key;
  const db::Rows place = ANS_TRY(context.database.Query(
      "SELECT round_start, checked_until FROM ra_monitor_lanes WHERE lane = $1", {lane}));
  Time round_start = place.at(0)[0].time();
  std::string checked_until = place.at(0)[1].text();
  const db::Rows coming = ANS_TRY(context.database.Query(
      R"(SELECT DISTINCT ON (1) md5(fqdn) COLLATE "C", fqdn, provider_id FROM ra_registrations
         WHERE state IN ('ACTIVE', 'DEPRECATED', 'SUSPENDED')
           AND md5(fqdn) COLLATE "C" > $1 AND md5(fqdn) COLLATE "C" < $2 ORDER BY 1 LIMIT $3)",
      {checked_until, lane + "g", kHostsInARun}));

  const Time now = context.clock.Now();
  // After the clock has gone back, the round goes on from where it is.
  const Duration done = monitor::PhaseOf(checked_until.substr(1), options.cycle);
  if (DatedAhead(round_start + done, now)) {
    round_start = now - done;
    ANS_TRY(context.database.Query("UPDATE ra_monitor_lanes SET round_start = $2 WHERE lane = $1",
                                   {lane, round_start}));
  }
  std::vector<HostTurn> due;
  Time next = now;
  for (const db::Row& row : coming) {
    next = round_start + monitor::PhaseOf(row[0].text().substr(1), options.cycle);
    if (next > now) break;
    due.push_back({row[1].text(), row[2].text(), next});
    checked_until = row[0].text();
  }
  if (coming.empty()) next = round_start + options.cycle;
  if (due.empty() && next > now) return next;
  if (coming.empty()) {
    // After a long stop, one round makes up for all that were missed.
    round_start = std::max(next, now - options.cycle);
    checked_until = lane;
  }

  ANS_TRY(context.database.Transact([&](db::Tx& tx) -> Status {
    tx.Exec("UPDATE ra_monitor_lanes SET round_start = $2, checked_until = $3 WHERE lane = $1",
            {lane, round_start, checked_until});
    for (const HostTurn& turn : due) {
      // A share of their own, so that a provider's checks never hold up its registrations.
      const async::TenantScope tenant(std::string(async::kBackgroundTenant) + turn.provider_id);
      jobs::Enqueue(tx, kLaneJob, turn.host, turn.at, now);
    }
    return {};
  }));
  return std::max(next, now);
}

Status RefreshLag(const Context& context) {
  const Time now = context.clock.Now();
  const db::Rows oldest = ANS_TRY(context.database.Query(
      "SELECT min(run_at) FROM base_jobs WHERE kind = $1 AND run_at < $2 AND leased_until < now()",
      {kLaneJob, now}));
  const std::chrono::duration<double> lag = now - oldest[0][0].optional_time().value_or(now);
  metrics::Set(kLag, {}, lag.count());
  return {};
}

Result<FeedPage> ReadFeed(const Context& context, std::int64_t after, std::int64_t limit) {
  return context.database.Read([&](db::Tx& tx) -> Result<FeedPage> {
    const auto own = tx.Find("SELECT id, public_key FROM ra_monitors WHERE key_id IS NOT NULL");
    if (!own) return NotFound("no instance of this registry has had the role monitor");
    FeedPage page{(*own)[0].text(), ANS_TRY(certs::PublicKey::FromDer((*own)[1].bytes()))};
    for (const db::Row& row : tx.Query(
             "SELECT sequence_number, report FROM (SELECT *, sum(octet_length(report)) OVER (ORDER "
             "BY sequence_number) AS bytes FROM ra_monitor_feed WHERE sequence_number > $1 "
             "ORDER BY 1 LIMIT $2) page WHERE bytes < 4000000 ORDER BY 1",
             {after, limit})) {
      page.reports.emplace_back(row[0].integer(), row[1].text());
    }
    return page;
  });
}

}  // namespace ans::ra::integrity
