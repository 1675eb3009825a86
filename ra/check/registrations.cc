#include <fmt/format.h>

#include <algorithm>

#include "base/db/database.h"
#include "base/text/strings.h"
#include "ra/check/check.h"
#include "ra/check/dates.h"
#include "ra/check/seals.h"
#include "ra/check/unproved.h"
#include "ra/lifecycle/jobs.h"
#include "statemachine/lifecycle.h"

namespace ans::ra::check {
namespace {

constexpr std::int64_t kRegistrationsPerPage = 500;

// A query about the registration `r`, with a row of text for each fault. A change commits together
// with its jobs and its event, and one statement sees one moment, so none needs a second look.
struct Rule {
  const char* code;
  std::string sql;
};

std::string NoJob(const char* kind, const char* key) {
  return fmt::format("NOT EXISTS (SELECT FROM base_jobs WHERE kind = '{}' AND key = {})", kind,
                     key);
}

std::vector<Rule> WorkRules() {
  const std::string no_order = NoJob(job::kOrder, "o.id::text");
  const std::string no_records = NoJob(job::kRecords, "r.fqdn");
  const std::string orders = "FROM ra_orders o WHERE o.registration_id = r.id";
  const std::string no_event = "NOT EXISTS (SELECT FROM ra_outbox WHERE registration_id = r.id)";
  return {
      {"STALLED", fmt::format(R"(
          SELECT 'its order ' || o.id || ' is ' || stage || ', and no job carries it on' {orders}
          AND CASE stage WHEN 'proving' THEN {no_order}
                         WHEN 'issuing' THEN {no_order} AND (renewal OR identity_csr <> '')
                         WHEN 'publishing' THEN {no_order} AND {no_records}
                         WHEN 'sealing' THEN {no_event} END)",
                              fmt::arg("orders", orders), fmt::arg("no_order", no_order),
                              fmt::arg("no_records", no_records), fmt::arg("no_event", no_event))},
      {"STALLED", fmt::format(R"(
          SELECT 'it is ' || r.state || ', and no job carries it on' WHERE CASE
            WHEN r.state IN ('PENDING_VALIDATION', 'PENDING_CERTS')
              THEN NOT EXISTS (SELECT {} AND stage IN ('proving', 'issuing'))
            WHEN r.state = 'PENDING_DNS' THEN {}
            WHEN r.state = 'PENDING_SEAL' THEN {} END)",
                              orders, no_records, no_event)},
      {"STALLED",
       "SELECT 'it is ' || r.state || ', and no timer will end that' "
       "WHERE r.state NOT IN ('PENDING_SEAL', 'REVOKED', 'EXPIRED', 'FAILED') AND " +
           NoJob(job::kTimer, "r.id::text")},
      {"STRAY_CHALLENGE",
       fmt::format("SELECT DISTINCT 'order ' || o.id || ' has left a challenge at ' || name "
                   "FROM dns_ledger, LATERAL (SELECT * {}) o "
                   "WHERE owner = 'order/' || o.id AND stage <> 'proving' AND {}",
                   orders, no_order)},
      {"STRAY_CERTIFICATE",
       fmt::format(
           "SELECT 'order ' || o.id || ' has ended, yet the ACME CA may have issued for it' "
           "{} AND stage NOT IN ('proving', 'issuing') AND {} AND EXISTS "
           "(SELECT FROM acme_orders WHERE key = o.id::text AND subject_key IS NOT NULL)",
           orders, no_order)},
  };
}

std::vector<Rule> CertificateRules() {
  // A reason of 6 is a hold.
  const std::string theirs = "FROM ca_certificates c WHERE owner = r.id::text";
  const std::string certificate = "SELECT 'certificate ' || encode(c.serial, 'hex') || ";
  const std::string held =
      "EXISTS (SELECT FROM ra_certificates WHERE registration_id = r.id AND der = c.certificate";
  return {
      {"UNRECORDED_CERTIFICATE",
       "SELECT 'the CA has no record of certificate ' || h.serial FROM ra_certificates h "
       "WHERE registration_id = r.id AND kind = 'identity' AND NOT EXISTS (SELECT " +
           theirs + " AND certificate = h.der)"},
      {"UNREVOKED_CERTIFICATE",
       certificate + "' is not revoked, though the registration is ' || r.state " + theirs +
           " AND CASE WHEN r.state IN ('REVOKED', 'FAILED') THEN coalesce(reason, 6) = 6 "
           "WHEN r.state = 'SUSPENDED' THEN reason IS NULL END"},
      {"UNREVOKED_CERTIFICATE", certificate + "' was retired, but is not revoked' " + theirs +
                                    " AND reason IS NULL AND " + held + " AND role = 'retired')"},
      {"REVOKED_CERTIFICATE",
       certificate + "' is revoked, though the registration is ' || r.state " + theirs +
           " AND reason IS NOT NULL AND r.state IN ('ACTIVE', 'DEPRECATED') AND " + held +
           " AND role = 'current')"},
      // One without a request was taken from an entry, after a restore.
      {"STRAY_CERTIFICATE",
       certificate + "' is good, but no entry lists it and no order waits for it' " + theirs +
           " AND reason IS NULL AND request_key IS NOT NULL AND NOT " + held +
           ") AND NOT EXISTS (SELECT FROM ra_orders WHERE registration_id = r.id "
           "AND id::text = request_key AND stage IN ('proving', 'issuing', 'publishing')) AND " +
           NoJob(job::kOrder, "request_key")},
  };
}

// The agent_state of each entry that the history calls for, against those sealed or on their way.
// A thief may have added void entries, so only those after the last void one are compared.
Rule EntryRule() {
  std::vector<std::string> sealing;
  for (const auto& [from, event, transition] : statemachine::Table()) {
    if (std::ranges::count(transition.effects, statemachine::Effect::kSeal) != 0) {
      sealing.push_back(fmt::format("('{}', '{}')", Name(from), Name(event)));
    }
  }
  return {"WRONG_ENTRIES", fmt::format(R"(
      SELECT 'its history calls for the entries [' || array_to_string(due, ', ') ||
             '], but the log has or awaits [' || array_to_string(sealed || awaited, ', ') || ']'
      FROM (SELECT max(sequence_number) AS last_void FROM tlog_entries WHERE agent_id = r.id
            AND registrar_id = $3
            AND producer_key_id IN (SELECT key_id FROM tlog_compromised_keys)) voided, LATERAL (SELECT
        ARRAY(SELECT CASE WHEN to_state = 'PENDING_SEAL' THEN 'registered'
                          WHEN event = 'integrity_restored' THEN 'reinstated'
                          WHEN to_state = 'ACTIVE' THEN 'renewed' ELSE lower(to_state) END
              FROM ra_history WHERE registration_id = r.id
              AND ((from_state, event) IN ({0}) OR event = 'resealed')
              AND r.state <> 'FAILED' ORDER BY position) AS due,
        ARRAY(SELECT substring(encode(leaf, 'escape') FROM {1}) FROM tlog_entries
              WHERE agent_id = r.id AND registrar_id = $3
              AND sequence_number > coalesce(last_void, -1) ORDER BY sequence_number) AS sealed,
        ARRAY(SELECT substring(event FROM {1}) FROM ra_outbox b WHERE registration_id = r.id
              AND NOT EXISTS (SELECT FROM tlog_entries WHERE log_id = b.log_id)
              ORDER BY position) AS awaited OFFSET 0) lists
      WHERE CASE WHEN last_void IS NULL THEN due <> sealed || awaited
            ELSE r.activated_at IS NOT NULL AND
              due[cardinality(due) - cardinality(sealed || awaited) + 1:] <> sealed || awaited END
      AND NOT EXISTS
        (SELECT FROM ra_history WHERE registration_id = r.id AND event = 'lost_in_restore'))",
                                       Join(sealing, ", "), R"sql('"agent_state":"([a-z]+)"')sql")};
}

std::vector<Rule> AllRules() {
  std::vector<Rule> rules = WorkRules();
  std::ranges::move(CertificateRules(), std::back_inserter(rules));
  rules.push_back(EntryRule());
  for (Rule& rule : rules) {
    rule.sql = "SELECT r.id, r.ans_name || ': ' || found.fault FROM ra_registrations r, LATERAL (" +
               rule.sql +
               ") AS found (fault) WHERE r.position > $1 AND r.position <= $2 "
               "AND $3::text IS NOT NULL ORDER BY r.position";
  }
  return rules;
}

// By lane, since notices belong to no registration.
void CheckOutbox(db::Tx& tx, Page& page) {
  for (const db::Row& row : tx.Query("SELECT DISTINCT lane FROM ra_outbox WHERE " +
                                         NoJob(job::kSeal, "lane") + " ORDER BY lane LIMIT $1",
                                     {kRegistrationsPerPage})) {
    page.faults.push_back({"STALLED", row[0].text(), "events wait for the log without a job"});
  }
}

}  // namespace

Result<Page> Registrations(const Context& context, std::int64_t start) {
  static const std::vector<Rule> kRules = AllRules();
  return context.database.Read([&](db::Tx& tx) -> Result<Page> {
    const db::Row range = tx.One(
        "SELECT count(*), coalesce(max(position), 0) FROM (SELECT position FROM ra_registrations "
        "WHERE position > $1 ORDER BY position LIMIT $2) page",
        {start, kRegistrationsPerPage});
    Page page{.checked = range[0].integer()};
    const std::int64_t last = range[1].integer();
    if (page.checked == kRegistrationsPerPage) page.next = last;
    if (start == 0) CheckOutbox(tx, page);
    CheckDates(context, tx, start, last, page);
    CheckReinstatements(tx, start, last, page);
    CheckUnproved(context, tx, start, last, page);
    for (const auto& [code, sql] : kRules) {
      for (const db::Row& row : tx.Query(sql, {start, last, context.options.registrar_id})) {
        page.faults.push_back({code, row[0].text(), row[1].text()});
      }
    }
    return page;
  });
}

}  // namespace ans::ra::check
