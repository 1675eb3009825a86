#include "ra/integrity/excuses.h"

#include <algorithm>
#include <set>

#include "ra/model/records.h"

namespace ans::ra::integrity {
namespace {

// The providers whose never-sealed files and records are excused at the host just now. Their
// registrations and renewals that were not sealed make up runs, and a whole run gets the time of
// one attempt and of tidying up after it. So one attempt after another gains nothing.
std::set<std::string> ProvidersAtWork(const Context& context, db::Tx& tx, const dns::Name& host) {
  const Time now = context.clock.Now();
  const Duration deadline = context.options.deadline;
  const Duration tidying = deadline / 3;
  const Duration pause = deadline / 2;  // longer, so that monitors get a look between two runs
  std::set<std::string> providers;
  for (const db::Row& row : tx.Query(R"(
      WITH attempts AS (
        SELECT r.provider_id, o.created_at AS began, CASE
          WHEN r.state LIKE 'PENDING%' OR (o.renewal AND o.stage <> 'failed') THEN $2::timestamptz
          ELSE (SELECT min(at) FROM ra_history WHERE registration_id = r.id AND at >= o.created_at
                AND (event = 'renewal_failed' OR to_state IN ('FAILED', 'REVOKED'))) END AS ended
        FROM ra_registrations r JOIN ra_orders o ON o.registration_id = r.id
        WHERE r.fqdn = $1 AND o.created_at > $3 AND r.provider_id = ANY (ARRAY(
          SELECT provider_id FROM ra_registrations WHERE fqdn = $1 AND taken)) AND
          CASE WHEN o.renewal THEN o.stage NOT IN ('sealing', 'done') ELSE r.activated_at IS NULL END)
      SELECT provider_id FROM (
        SELECT *, max(ended) OVER (PARTITION BY provider_id ORDER BY began
                                   ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING) AS earlier
        FROM attempts WHERE ended >= ALL (
          SELECT at FROM ra_history JOIN ra_registrations r ON r.id = registration_id
          WHERE r.fqdn = $1 AND taken AND event = 'integrity_restored')) since_reinstatement
      GROUP BY provider_id HAVING max(ended) > $4 AND max(began) FILTER (WHERE earlier IS NULL
        OR began - earlier > $5::bigint * interval '1 microsecond') > $6)",
                                     {host.text(), now, now - 4 * deadline, now - tidying,
                                      pause.count(), now - deadline - tidying})) {
    providers.insert(row[0].text());
  }
  return providers;
}

// Records are published before they are sealed, and an owner may leave sealed ones long after.
void AddRecords(const ra::Options& options, const Registration& registration, bool at_work,
                monitor::Unsealed& unsealed) {
  if (registration.Current(CertificateKind::kIdentity) == nullptr) return;
  const auto add = [&](const dns::Record& record, bool implied, bool once_sealed) {
    const std::string digest = monitor::Unsealed::DigestOf(record);
    if (implied) unsealed.implied.insert(digest);
    if (implied || once_sealed || at_work) unsealed.digests.insert(digest);
  };
  for (const dns::Record& record : NameRecords(options, registration)) {
    // A badge record leads only to the registry's own word on that version.
    const bool badge = record.name.first_label().ends_with("-badge");
    add(record, registration.live() || badge, registration.activated_at.has_value());
  }
  for (const HeldCertificate& certificate : registration.certificates) {
    if (certificate.kind != CertificateKind::kServer) continue;
    const bool listed = !certificate.compromised_at &&
                        (certificate.role == Role::kCurrent || certificate.role == Role::kPrevious);
    for (const dns::Record& record : TlsaRecords(options, registration, certificate)) {
      add(record, registration.live() && listed, certificate.delivered);
    }
  }
}

// Anyone may apply for any host, so only a live version's own provider can replace its files.
void AddComingDocuments(const Registration& coming, const Registration& live,
                        monitor::Unsealed& unsealed) {
  if (!coming.pending() || !live.live() || coming.provider_id != live.provider_id) return;
  const Profile& next = coming.profile;
  if (!next.card_hash.empty() && next.card_url == live.profile.card_url) {
    unsealed.digests.insert(next.card_hash);
    if (!next.unsigned_card_hash.empty()) unsealed.digests.insert(next.unsigned_card_hash);
  }
  for (const Schema& schema : next.schemas) {
    if (std::ranges::count(live.profile.schemas, schema.url, &Schema::url) != 0) {
      unsealed.digests.insert(schema.hash);
    }
  }
}

}  // namespace

Status AddExcuses(const Context& context, db::Tx& tx, const dns::Name& host,
                  const std::vector<Registration>& registrations, monitor::Unsealed& unsealed) {
  const std::set<std::string> at_work = ProvidersAtWork(context, tx, host);
  for (const Registration& registration : registrations) {
    const bool excused = at_work.contains(registration.provider_id);
    AddRecords(context.options, registration, excused, unsealed);
    for (const Registration& live : registrations) {
      if (excused) AddComingDocuments(registration, live, unsealed);
    }
  }
  for (const db::Row& row : tx.Query(
           "SELECT id FROM ra_registrations r WHERE fqdn = $1 AND state IN ('REVOKED', "
           "'EXPIRED', 'FAILED') AND EXISTS (SELECT FROM ra_certificates WHERE registration_id = "
           "r.id) ORDER BY position DESC LIMIT 100",
           {host.text()})) {
    const Registration ended = ANS_TRY(LoadRegistration(tx, row[0].text()));
    AddRecords(context.options, ended, at_work.contains(ended.provider_id), unsealed);
  }
  return {};
}

}  // namespace ans::ra::integrity
