#include "ra/check/dates.h"

#include <fmt/format.h>

#include <array>

#include "base/db/database.h"

namespace ans::ra::check {
namespace {

// Room for clocks that differ a little, and for what is done while a query runs.
constexpr Duration kDateLeeway = 1min;
constexpr int kMostOfAKind = 500;

// Each row of `sql` is a subject, a thing and its date, which is after $1.
struct DateRule {
  const char* code;
  const char* sql;
  const char* outlook;
};

constexpr auto kRegistryDates = std::to_array<DateRule>({
    {"FUTURE_STATUS", "SELECT name, 'it', issued_at FROM ca_documents WHERE issued_at > $1",
     "it is signed again when it is next fetched"},
    {"FUTURE_HEAD",
     "SELECT 'log', 'the newest head', signed_at FROM "
     "(SELECT signed_at FROM tlog_heads ORDER BY tree_size DESC LIMIT 1) h WHERE signed_at > $1",
     "no head may be earlier than the last, so heads stay ahead until then"},
    {"FUTURE_KEY",
     "SELECT id, 'this ' || purpose || ' key', created_at FROM certs_keys WHERE created_at > $1 "
     "UNION ALL SELECT key_id, 'this producer key', created_at FROM tlog_producer_keys "
     "WHERE created_at > $1 AND key_id NOT IN (SELECT id FROM certs_keys) "
     "UNION ALL SELECT id, 'this API key', created_at FROM ra_api_keys WHERE created_at > $1",
     "it may come into use late, and the key that it replaced may last too long"},
    {"FUTURE_CARD",
     "SELECT agent_id, 'its certified card', issued_at FROM identity_cards WHERE issued_at > $1",
     "it is certified again when it is next fetched"},
    {"FUTURE_DEADLINE",
     "SELECT 'ca', 'the last step of its rotation', phase_since FROM ca_state "
     "WHERE phase_since > $1",
     "the wait for the next step counts from then"},
    // A worker replans the jobs that have a planned_at. No CA or TTL asks for more than a day.
    {"FUTURE_JOB",
     "SELECT key, 'its job ' || kind, run_at FROM base_jobs WHERE run_at > $1::timestamptz + CASE "
     "WHEN kind IN ('ra.seal', 'ca_publish') THEN interval '1 min' "
     "WHEN kind IN ('ra.order', 'ra.records', 'ra.integrity', 'ra.key_records') "
     "AND planned_at IS NULL THEN interval '25 h' END",
     "it waits until then, unless it is queued again"},
    {"FUTURE_LEASE",
     "SELECT key, 'the lease of its job ' || kind, leased_until FROM base_jobs "
     "WHERE leased_until > $1::timestamptz AND leased_until > now() + interval '1 min' "
     "AND isfinite(leased_until) "
     "UNION SELECT owner, 'an update of ' || name, until FROM "
     "(SELECT owner, name, until FROM dns_doubts UNION ALL "
     "SELECT owner, name, busy_until FROM dns_ledger) d WHERE until > $1 + interval '4 min'",
     "nobody waits for it"},
    {"FUTURE_MONITORING",
     "SELECT 'monitor', 'the round of lane ' || lane, round_start FROM ra_monitor_lanes "
     "WHERE round_start > $1 "
     "UNION ALL SELECT registration_id::text, 'a report by monitor ' || monitor_id, received_at "
     "FROM ra_monitor_votes WHERE received_at > $1 "
     "UNION ALL SELECT registration_id::text, 'the last look at it', seen_wrong_at "
     "FROM ra_monitor_cases WHERE seen_wrong_at > $1",
     "the monitor's next round or report puts it right"},
});

// These are about the registration `r`, and have no subject of their own.
constexpr auto kRegistrationDates = std::to_array<DateRule>({
    {"FUTURE_CERTIFICATE",
     "SELECT 'its ' || kind || ' certificate ' || serial, not_before FROM ra_certificates "
     "WHERE registration_id = r.id AND role IN ('current', 'next') AND not_before > $1 "
     "AND r.state NOT IN ('REVOKED', 'EXPIRED', 'FAILED')",
     "it is not valid before then, so its provider must renew it"},
    {"FUTURE_STATUS",
     "SELECT 'the revocation of ' || encode(serial, 'hex'), revoked_at FROM ca_certificates "
     "WHERE owner = r.id::text AND revoked_at > $1",
     "OCSP and the CRL give the present instead"},
    {"FUTURE_DEADLINE",
     "SELECT 'a step in its history', max(at) FROM ra_history WHERE registration_id = r.id "
     "AND at > $1 AND (r.due_at IS NOT NULL OR EXISTS (SELECT FROM ra_certificates "
     "WHERE registration_id = r.id AND role IN ('previous', 'next'))) "
     "AND r.state NOT IN ('REVOKED', 'EXPIRED', 'FAILED') HAVING count(*) > 0",
     "a deadline, grace period or overlap that began then ends late"},
});

void ReportDates(const DateRule& rule, const db::Rows& rows, Page& page) {
  for (const db::Row& row : rows) {
    page.faults.push_back({rule.code, row[0].text(),
                           fmt::format("{} is dated {}; {}", row[1].text(),
                                       FormatTime(row[2].time()), rule.outlook)});
  }
}

}  // namespace

void CheckDates(const Context& context, db::Tx& tx, std::int64_t start, std::int64_t last,
                Page& page) {
  const auto horizon = [&] { return context.clock.Now() + kDateLeeway; };
  for (const DateRule& rule : kRegistrationDates) {
    const std::string sql = fmt::format(
        "SELECT r.id, r.ans_name || ': ' || thing, dated FROM ra_registrations r, "
        "LATERAL ({}) AS found (thing, dated) "
        "WHERE r.position > $2 AND r.position <= $3 ORDER BY r.position",
        rule.sql);
    ReportDates(rule, tx.Query(sql, {horizon(), start, last}), page);
  }
  if (start != 0) return;
  for (const DateRule& rule : kRegistryDates) {
    const std::string sql = fmt::format("{} LIMIT {}", rule.sql, kMostOfAKind);
    ReportDates(rule, tx.Query(sql, {horizon()}), page);
  }
}

}  // namespace ans::ra::check
