#include "ra/model/expiry.h"

#include <fmt/format.h>

#include "base/telemetry/metrics.h"

namespace ans::ra {
namespace {

constexpr metrics::Metric kEnding{
    "ans_agent_certificates",
    "Active agents' certificates that are expiring or have expired, by kind and status"};

// $1 is the time now, and $2 is `expiry_warning` later.
constexpr std::string_view kNearItsEnd =
    "not_after - (not_after - not_before) / 4 <= $1 AND not_after <= $2";

}  // namespace

Result<std::optional<Time>> NearExpiry(const Context& context, const std::string& registration_id,
                                       Time sealed_expiry) {
  const Time now = context.clock.Now();
  const Time horizon = now + context.options.expiry_warning;
  if (sealed_expiry > horizon) return std::nullopt;
  const db::Rows rows = ANS_TRY(context.database.Query(
      fmt::format("SELECT count(*), min(not_after) FILTER (WHERE {}) FROM ("
                  "SELECT DISTINCT ON (kind) not_before, not_after FROM ra_certificates "
                  "WHERE registration_id = $3 AND delivered "
                  "ORDER BY kind, role = 'current' DESC, position DESC) newest",
                  kNearItsEnd),
      {now, horizon, registration_id}));
  // Of another registrar's agent we have only the entry, which gives no lifetimes.
  return rows[0][0].integer() == 0 ? sealed_expiry : rows[0][1].optional_time();
}

Status RefreshExpiryMetrics(const Context& context) {
  const Time now = context.clock.Now();
  const db::Rows rows = ANS_TRY(context.database.Query(
      fmt::format("SELECT kind, not_after <= $1, count(*) FROM ra_certificates "
                  "JOIN ra_registrations ON id = registration_id "
                  "WHERE role = 'current' AND state = 'ACTIVE' AND {} GROUP BY 1, 2",
                  kNearItsEnd),
      {now, now + context.options.expiry_warning}));
  std::map<metrics::Labels, double> counts;
  for (const char* kind : {"identity", "server"}) {
    for (const char* status : {"expiring", "expired"}) {
      counts[{{"kind", kind}, {"status", status}}] = 0;
    }
  }
  for (const db::Row& row : rows) {
    counts[{{"kind", row[0].text()}, {"status", row[1].boolean() ? "expired" : "expiring"}}] =
        static_cast<double>(row[2].integer());
  }
  metrics::SetAll(kEnding, counts);
  return {};
}

}  // namespace ans::ra
