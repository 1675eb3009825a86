#include "ra/monitor/service.h"

#include <nlohmann/json.hpp>

#include "base/jobs/queue.h"
#include "dns/zones.h"
#include "ra/api/routes.h"
#include "ra/lifecycle/jobs.h"
#include "ra/monitor/engine.h"
#include "ra/monitor/local_source.h"
#include "ra/monitor/monitors.h"
#include "ra/monitor/remediation.h"

namespace ans::ra::monitor {
namespace {

using http::Request;
using http::Response;

// A job for each first digit of the hash of a host's name. The next digits give the host's turn.
constexpr const char* kLaneJob = "ra.monitor";
constexpr std::string_view kLanes = "0123456789abcdef";
constexpr std::int64_t kHostsInARun = 64;

void AddToFeed(db::Tx& tx, const std::vector<Report>& reports, std::int64_t feed_size) {
  if (reports.empty()) return;
  std::vector<std::string> lines;
  lines.reserve(reports.size());
  for (const Report& report : reports) lines.push_back(report.json);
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

// Checks the next few hosts of a lane whose turn has come.
Result<jobs::Next> RunLane(const Context& context, const Options& options, Engine& engine,
                           const std::string& lane) {
  const db::Rows place = ANS_TRY(context.database.Query(
      "SELECT round_start, checked_until FROM ra_monitor_lanes WHERE lane = $1", {lane}));
  Time round_start = place.at(0)[0].time();
  std::string checked_until = place.at(0)[1].text();
  const db::Rows coming = ANS_TRY(context.database.Query(
      R"(SELECT DISTINCT ON (1) md5(fqdn) COLLATE "C", fqdn FROM ra_registrations
         WHERE state IN ('ACTIVE', 'DEPRECATED', 'SUSPENDED')
           AND md5(fqdn) COLLATE "C" > $1 AND md5(fqdn) COLLATE "C" < $2 ORDER BY 1 LIMIT $3)",
      {checked_until, lane + "g", kHostsInARun}));

  const Time now = context.clock.Now();
  std::vector<dns::Name> due;
  Time next = now;
  for (const db::Row& row : coming) {
    next = round_start + PhaseOf(row[0].text().substr(1), options.cycle);
    if (next > now) break;
    due.push_back(ANS_TRY(dns::Name::Parse(row[1].text())));
    checked_until = row[0].text();
  }
  if (coming.empty()) next = round_start + options.cycle;
  if (due.empty() && next > now) return next;
  if (coming.empty()) {
    // After a long stop, one round makes up for all that were missed.
    round_start = std::max(next, now - options.cycle);
    checked_until = lane;
  }

  std::vector<Report> reports;
  ANS_TRY(engine.Check(due, reports));
  ANS_TRY(context.database.Transact([&](db::Tx& tx) -> Status {
    tx.Exec("UPDATE ra_monitor_lanes SET round_start = $2, checked_until = $3 WHERE lane = $1",
            {lane, round_start, checked_until});
    AddToFeed(tx, reports, options.feed_size);
    return {};
  }));
  return std::max(next, now);
}

Result<Response> GetFeed(const Context& context, const Request& request) {
  const std::int64_t after = ANS_TRY(request.QueryInt("after", -1, INT64_MAX, -1));
  const std::int64_t limit = ANS_TRY(PageLimit(context, request));
  return context.database.Read([&](db::Tx& tx) -> Result<Response> {
    const auto monitor = tx.Find("SELECT id, public_key FROM ra_monitors WHERE key_id IS NOT NULL");
    if (!monitor) return NotFound("no instance of this registry has had the role monitor");
    const auto key = ANS_TRY(certs::PublicKey::FromDer((*monitor)[1].bytes()));
    Json reports = Json::array();
    // A page ends early once it comes to a few megabytes.
    for (const db::Row& row : tx.Query(
             "SELECT sequence_number, report FROM (SELECT *, sum(octet_length(report)) OVER (ORDER "
             "BY sequence_number) AS bytes FROM ra_monitor_feed WHERE sequence_number > $1 "
             "ORDER BY 1 LIMIT $2) page WHERE bytes < 4000000 ORDER BY 1",
             {after, limit})) {
      reports.push_back({{"sequence_number", row[0].integer()}, {"report", row[1].json()}});
    }
    return http::JsonResponse({{"monitor_id", (*monitor)[0].text()},
                               {"public_key", key.jwk()},
                               {"reports", reports}})
        .With("Cache-Control", "no-cache");
  });
}

Result<Response> GetUnsealed(const Context& context, const Request& request) {
  const dns::Name host = ANS_TRY(In("fqdn", dns::ParseHost(request.Param("fqdn"))));
  return http::JsonResponse(ANS_TRY(LocalSource(context).NotSealed(host)).ToJson())
      .With("Cache-Control", "no-store");
}

}  // namespace

struct Service::Parts {
  const Context& context;
  const Options& options;
  Inspector inspector{context.zones.authority(), context.resolver, context.fetcher,
                      options.per_host};
  LocalSource source{context};
  Intake intake{context, options};
  std::unique_ptr<Engine> engine;
};

Service::Service(const Context& context, const Options& options)
    : parts_(new Parts{context, options}) {}

Service::~Service() = default;

void Service::AddAdminRoutes(const http::Router& admin) {
  AddMonitorAdminRoutes(admin, parts_->context);
}

void Service::AddPublicRoutes(http::Router router) {
  router.Get("/v1/monitor/feed", With(parts_->context, GetFeed));
  router.Get("/v1/monitor/unsealed/{fqdn}", With(parts_->context, GetUnsealed));
  router.Post("/v1/monitor/reports", [this](const Request& request) -> Result<Response> {
    ANS_TRY(parts_->intake.Take(request.body));
    return http::JsonResponse({{"status", "accepted"}}, 202);
  });
}

void Service::AddRemediationJobs(jobs::Worker& worker) {
  worker.Handle(job::kIntegrity, [this](const jobs::Job& job) {
    return Adjudicate(parts_->context, parts_->options, parts_->inspector, job.key);
  });
}

Status Service::AddMonitorJobs(jobs::Worker& worker, certs::KeyStore& keys) {
  const Context& context = parts_->context;
  const Engine::Identity identity{ANS_TRY(BuiltInKey(context, keys)), context.options.ra_id};
  parts_->engine = std::make_unique<Engine>(
      parts_->options, context.clock, parts_->inspector, parts_->source, identity,
      [this](const std::string& report) { return parts_->intake.Take(report); });
  worker.Handle(kLaneJob, [this](const jobs::Job& job) {
    return RunLane(parts_->context, parts_->options, *parts_->engine, job.key);
  });
  return context.database.Transact([&](db::Tx& tx) -> Status {
    const Time now = context.clock.Now();
    for (const char digit : kLanes) {
      const std::string lane(1, digit);
      tx.Exec("INSERT INTO ra_monitor_lanes VALUES ($1, $2, $1) ON CONFLICT DO NOTHING",
              {lane, now});
      jobs::Enqueue(tx, kLaneJob, lane, now);
    }
    return {};
  });
}

}  // namespace ans::ra::monitor
