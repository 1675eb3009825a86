#include "ra/integrity/monitors.h"

#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include "base/async/tenant.h"
#include "base/jobs/queue.h"
#include "base/steady_clock.h"
#include "base/telemetry/metrics.h"
#include "base/text/strings.h"
#include "certs/custody/key_store.h"
#include "monitor/report.h"
#include "ra/integrity/remediation.h"
#include "ra/lifecycle/jobs.h"
#include "ra/model/registration.h"

namespace ans::ra::integrity {
namespace {

constexpr metrics::Metric kReceived{"ans_monitor_reports_received_total",
                                    "Failure reports that reached the registry, by outcome"};
constexpr Duration kClockSkew = 1min;
// However often a monitor repeats itself, it gets one look in this time.
constexpr Duration kLookInterval = 1min;
constexpr std::int64_t kBurstSeconds = 10;

EnrolledMonitor MonitorOf(const db::Row& row) {
  return {.id = row["id"].text(),
          .name = row["name"].text(),
          .built_in = !row["key_id"].null(),
          .enrolled_at = row["enrolled_at"].time(),
          .retired_at = row["retired_at"].optional_time()};
}

Status CheckClaim(const monitor::Claim& claim, const Context& context, const Options& options) {
  if (claim.registrar_id != context.options.registrar_id) {
    return Invalid("registrar_id: this registry is " + context.options.registrar_id);
  }
  const Time now = context.clock.Now();
  if (claim.reported_at > now + kClockSkew) return Invalid("event_timestamp: is in the future");
  if (claim.reported_at < now - options.window) {
    return Fail(ErrorKind::kInvalid, "STALE_REPORT",
                "event_timestamp: is more than " + FormatDuration(options.window) + " ago");
  }
  return {};
}

// The id of the live agent that the claim is about.
Result<std::string> FindAccused(db::Tx& tx, const monitor::Claim& claim) {
  std::string id = ANS_TRY(In("ans_name", FindByName(tx, claim.ans_name, std::nullopt)));
  const db::Row agent = tx.One("SELECT fqdn, state FROM ra_registrations WHERE id = $1", {id});
  const State state = statemachine::ParseState(agent[1].text()).value_or(State::kNew);
  if (!statemachine::IsLive(state)) return NotFound("ans_name: is not a live agent");
  if (agent[0].text() != claim.fqdn) return Invalid("fqdn: is not the host of ans_name");
  return id;
}

// Fails for a replay. Returns when the monitor's last such report was received, if there was one.
// One that we took while our clock was ahead does not count.
Result<std::optional<Time>> CheckIsNews(db::Tx& tx, const std::string& id,
                                        const std::string& monitor_id, const monitor::Claim& claim,
                                        Time now) {
  const auto last = tx.Find(
      "SELECT reported_at, received_at FROM ra_monitor_votes WHERE registration_id = $1 AND "
      "record_type = $2 AND monitor_id = $3",
      {id, claim.record_type, monitor_id});
  if (!last || DatedAhead((*last)[1].time(), now)) return std::nullopt;
  if ((*last)[0].time() < claim.reported_at) return (*last)[1].time();
  return Fail(ErrorKind::kConflict, "REPLAYED_REPORT",
              "event_timestamp: is not later than that of this monitor's last such report");
}

Status Vote(db::Tx& tx, const Options& options, const std::string& id,
            const std::string& monitor_id, const monitor::Claim& claim, std::string_view report,
            Time now) {
  // Of two votes that arrive together, the second must count the first.
  tx.Lock("ra.votes/" + id);
  const std::optional<Time> last = ANS_TRY(CheckIsNews(tx, id, monitor_id, claim, now));
  tx.Exec(
      "INSERT INTO ra_monitor_votes VALUES ($1, $2, $3, $4, $5, $6) ON CONFLICT (registration_id, "
      "record_type, monitor_id) DO UPDATE SET reported_at = $4, received_at = $5, report = $6, "
      "refuted = false",
      {id, claim.record_type, monitor_id, claim.reported_at, now, report});

  // DNS is worth a look on one monitor's word, as it may be ours to repair.
  const bool document =
      claim.record_type == monitor::kCard || claim.record_type == monitor::kSchema;
  if (document && !HasQuorum(tx, options, id, claim.record_type, now)) return {};
  // The look may hang on the agent's servers, so it takes a place of that agent's provider.
  const async::TenantScope tenant(
      std::string(async::kBackgroundTenant) +
      tx.One("SELECT provider_id FROM ra_registrations WHERE id = $1", {id})[0].text());
  jobs::Enqueue(tx, job::kIntegrity, claim.fqdn, last ? std::max(now, *last + kLookInterval) : now,
                now);
  return {};
}

}  // namespace

Result<EnrolledMonitor> EnrolMonitor(const Context& context, const std::string& name,
                                     const certs::PublicKey& key) {
  ANS_TRY(In("public_key", key.CheckStrength()));
  const db::Rows added = ANS_TRY(context.database.Query(
      "INSERT INTO ra_monitors (id, name, public_key, enrolled_at) VALUES ($1, $2, $3, $4) "
      "ON CONFLICT DO NOTHING RETURNING *",
      {key.thumbprint(), name, db::Bytes{key.der()}, context.clock.Now()}));
  if (added.empty()) {
    return Conflict("public_key: is or was already the key of monitor " + key.thumbprint());
  }
  return MonitorOf(added[0]);
}

Result<std::vector<EnrolledMonitor>> ListMonitors(const Context& context) {
  std::vector<EnrolledMonitor> monitors;
  for (const db::Row& row :
       ANS_TRY(context.database.Query("SELECT * FROM ra_monitors ORDER BY enrolled_at, id"))) {
    monitors.push_back(MonitorOf(row));
  }
  return monitors;
}

Result<EnrolledMonitor> RetireMonitor(const Context& context, const std::string& id) {
  const db::Rows retired = ANS_TRY(context.database.Query(
      "UPDATE ra_monitors SET retired_at = COALESCE(retired_at, $2) WHERE id = $1 RETURNING *",
      {id, context.clock.Now()}));
  if (retired.empty()) return NotFound("there is no monitor " + Quote(id));
  return MonitorOf(retired[0]);
}

Result<certs::SignerPtr> BuiltInKey(const Context& context, certs::KeyStore& keys) {
  return context.database.Transact([&](db::Tx& tx) -> Result<certs::SignerPtr> {
    tx.Lock("ra.monitor_key");
    if (const auto row = tx.Find("SELECT key_id FROM ra_monitors WHERE key_id IS NOT NULL")) {
      return keys.Load(tx, (*row)[0].text());
    }
    const certs::StoredKey made = ANS_TRY(keys.Create(tx, certs::KeyPurpose::kMonitor));
    const certs::PublicKey& key = made.signer->public_key();
    tx.Exec(
        "INSERT INTO ra_monitors (id, name, public_key, key_id, enrolled_at) VALUES ($1, "
        "'built-in', $2, $3, $4)",
        {key.thumbprint(), db::Bytes{key.der()}, made.id, context.clock.Now()});
    return made.signer;
  });
}

Intake::Intake(const Context& context, const Options& options)
    : context_(context),
      options_(options),
      limiter_({options.reports_per_second, kBurstSeconds * options.reports_per_second},
               context.clock) {}

Status Intake::Take(std::string_view report) {
  const auto take = [&]() -> Status {
    if (report.size() > monitor::kMaxReportBytes) {
      return Fail(ErrorKind::kTooLarge, "TOO_LARGE",
                  fmt::format("a report may have {} bytes", monitor::kMaxReportBytes));
    }
    const Json json = ANS_TRY(In("body", ParseJson(report)));
    const std::string monitor_id = ANS_TRY(Authenticate(json));
    const monitor::Claim claim = ANS_TRY(monitor::ReadClaim(json));
    ANS_TRY(CheckClaim(claim, context_, options_));
    // Reports are public. Only news counts against its monitor, or anyone could silence one by
    // sending its old reports again.
    const std::string id = ANS_TRY(context_.database.Read([&](db::Tx& tx) -> Result<std::string> {
      std::string accused = ANS_TRY(FindAccused(tx, claim));
      ANS_TRY(CheckIsNews(tx, accused, monitor_id, claim, context_.clock.Now()));
      return accused;
    }));
    ANS_TRY(limiter_.Admit(monitor_id));
    return context_.database.Transact([&](db::Tx& tx) {
      return Vote(tx, options_, id, monitor_id, claim, DumpJson(json), context_.clock.Now());
    });
  };
  Status taken = take();
  metrics::Count(kReceived, {{"outcome", taken ? "ACCEPTED" : taken.error().code}});
  return taken;
}

Result<std::string> Intake::Authenticate(const Json& report) {
  const auto refuse = [](const char* code, const std::string& message) {
    return Fail(ErrorKind::kUnauthenticated, code, message);
  };
  const Result<std::string> id = monitor::ClaimedMonitor(report);
  if (!id) return refuse("INVALID_SIGNATURE", id.error().message);
  const db::Rows monitor = ANS_TRY(context_.database.Query(
      "SELECT public_key FROM ra_monitors WHERE id = $1 AND retired_at IS NULL", {Printable(*id)}));
  if (monitor.empty()) {
    return refuse("UNKNOWN_MONITOR", "signature: " + Quote(*id) + " is not an enrolled monitor");
  }
  const Status verified =
      monitor::VerifyReport(report, ANS_TRY(certs::PublicKey::FromDer(monitor[0][0].bytes())));
  if (!verified) return refuse("INVALID_SIGNATURE", verified.error().message);
  return *id;
}

}  // namespace ans::ra::integrity
