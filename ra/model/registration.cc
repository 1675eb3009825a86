#include "ra/model/registration.h"

#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include <algorithm>
#include "base/random.h"
#include "base/text/strings.h"
#include "ra/model/compromised_keys.h"
#include "ra/model/stored.h"

namespace ans::ra {
namespace {

Registration RegistrationOf(const db::Row& row) {
  return {
      .id = row["id"].text(),
      .position = row["position"].integer(),
      .provider_id = row["provider_id"].text(),
      .host = Stored(dns::Name::Parse(row["fqdn"].text())),
      .version = Stored(Version::Parse(row["version"].text())),
      .ans_name = row["ans_name"].text(),
      .profile = Profile::FromJson(row["profile"].json()),
      .created_at = row["created_at"].time(),
      .state = Stored(statemachine::ParseState(row["state"].text())),
      .revision = row["revision"].integer(),
      .due_at = row["due_at"].optional_time(),
      .activated_at = row["activated_at"].optional_time(),
      .findings = Findings::FromJson(row["findings"].json()),
      .cause = {row["cause_code"].text(), row["cause_message"].text()},
      .deferred = statemachine::ParseEvent(row["deferred_event"].optional_text().value_or("")),
      .waiting = {row["waiting_for"].text(), row["waiting_detail"].text()},
      .log_id = row["log_id"].optional_text(),
      .accepts_bronze = row["accepts_bronze"].boolean(),
  };
}

// The registrations that `selection` gives, oldest first, with their certificates. One statement,
// so that both are of one moment.
std::vector<Registration> LoadSelected(db::Tx& tx, std::string_view selection, db::Params params) {
  const std::string sql = fmt::format(
      "SELECT r.*, c.*, {} AS compromised_at, (SELECT directory_url FROM acme_certificates a "
      "WHERE a.fingerprint = c.fingerprint) AS ordered_from FROM ({}) r LEFT JOIN LATERAL "
      "(SELECT * FROM ra_certificates WHERE registration_id = r.id OFFSET 0) c ON true "
      "ORDER BY r.position, c.position",
      kCompromisedAt, selection);
  std::vector<Registration> registrations;
  for (const db::Row& row : tx.Query(sql, params)) {
    if (registrations.empty() || registrations.back().id != row["id"].text()) {
      registrations.push_back(RegistrationOf(row));
    }
    if (row["fingerprint"].null()) continue;
    registrations.back().certificates.push_back(HeldCertificate::FromRow(row));
  }
  return registrations;
}

}  // namespace

bool Waiting::needs_owner() const {
  return what == kWaitChallenge || what == kWaitRecords || what == kWaitIdentityCsr;
}

const HeldCertificate* Registration::Current(CertificateKind kind) const {
  for (const HeldCertificate& certificate : certificates) {
    if (certificate.kind == kind && certificate.role == Role::kCurrent) return &certificate;
  }
  return nullptr;
}

const HeldCertificate* Registration::Delivered(CertificateKind kind) const {
  const HeldCertificate* newest = nullptr;
  for (const HeldCertificate& certificate : certificates) {
    if (certificate.kind != kind || !certificate.delivered) continue;
    if (certificate.role == Role::kCurrent) return &certificate;
    newest = &certificate;
  }
  return newest;
}

std::optional<Sighted> Registration::LastSighting(const dns::Record& record) const {
  const auto last = findings.sighted.find(Findings::KeyOf(record));
  if (last != findings.sighted.end()) return last->second;
  const auto has = [&](const std::vector<dns::Record>& seen) {
    return std::ranges::count(seen, record) != 0;
  };
  if (has(findings.records) ||
      std::ranges::any_of(certificates, has, &HeldCertificate::records_seen)) {
    return Sighted{.seen = true};
  }
  return std::nullopt;
}

Result<Registration> LoadRegistration(db::Tx& tx, std::string_view id) {
  if (IsUuid(id)) {
    auto found = LoadSelected(tx, "SELECT * FROM ra_registrations WHERE id = $1", {id});
    if (!found.empty()) return std::move(found.front());
  }
  return NotFound("there is no registration " + Quote(id));
}

std::vector<Registration> LoadProved(db::Tx& tx, const dns::Name& host,
                                     const std::optional<std::string>& provider_id) {
  return LoadSelected(tx,
                      "SELECT * FROM ra_registrations WHERE fqdn = $1 AND taken "
                      "AND state NOT IN ('REVOKED', 'EXPIRED', 'FAILED') "
                      "AND provider_id = COALESCE($2, provider_id)",
                      {host.text(), provider_id});
}

std::vector<Registration> LoadUnproved(db::Tx& tx, const dns::Name& host,
                                       const std::string& provider_id) {
  return LoadSelected(tx,
                      "SELECT * FROM ra_registrations WHERE fqdn = $1 AND provider_id = $2 "
                      "AND state = 'PENDING_VALIDATION'",
                      {host.text(), provider_id});
}

std::vector<Registration> LoadHost(db::Tx& tx, const dns::Name& host) {
  return LoadSelected(tx,
                      "SELECT * FROM ra_registrations WHERE fqdn = $1 AND state NOT IN ('REVOKED', "
                      "'EXPIRED', 'FAILED')",
                      {host.text()});
}

Result<std::string> FindByName(db::Tx& tx, std::string_view name,
                               const std::optional<std::string>& provider_id) {
  const std::string rest =
      " AND provider_id = COALESCE($1, provider_id) "
      "ORDER BY taken DESC, held DESC, position DESC LIMIT 1";
  std::optional<db::Row> row;
  if (Lower(name).starts_with("ans://")) {
    const ShortName parsed = ANS_TRY(ShortName::Parse(name));
    // First where strangers' requests for the same name are not in the way.
    for (const std::string& scope : {" AND taken" + rest, rest}) {
      if (row) break;
      row = tx.Find("SELECT id FROM ra_registrations WHERE fqdn = $2 AND version = $3" + scope,
                    {provider_id, parsed.host.text(), parsed.version.number()});
    }
  } else {
    const AnsName parsed = ANS_TRY(AnsName::Parse(name));
    row = tx.Find("SELECT id FROM ra_registrations WHERE lower(ans_name) = $2" + rest,
                  {provider_id, Lower(parsed.text())});
  }
  if (!row) return NotFound("there is no registration " + Quote(name));
  return (*row)[0].text();
}

std::vector<Registration> ListRegistrations(db::Tx& tx, const RegistrationQuery& query) {
  // One statement for each set of conditions, so that each gets the plan that suits it.
  const auto condition = [](bool wanted, const char* sql, const char* parameter) {
    return wanted ? std::string(" AND ") + sql
                  : std::string(" AND ") + parameter + "::text IS NULL";
  };
  const std::string sql =
      "SELECT * FROM ra_registrations r WHERE position > $1" +
      condition(query.provider_id.has_value(), "provider_id = $3", "$3") +
      condition(query.fqdn.has_value(), "fqdn = $4", "$4") +
      condition(query.state.has_value(), "state = $5", "$5") +
      condition(query.ra_id.has_value(),
                "EXISTS (SELECT FROM ra_history WHERE registration_id = r.id AND ra_id = $6)",
                "$6") +
      " ORDER BY position LIMIT $2";
  return LoadSelected(
      tx, sql,
      {query.after, query.limit, query.provider_id, query.fqdn,
       query.state ? db::Param(Name(*query.state)) : db::Param(std::nullopt), query.ra_id});
}

void SaveRegistration(db::Tx& tx, Registration& registration) {
  const Registration& r = registration;
  tx.Send(
      "UPDATE ra_registrations SET state = $2, revision = $3, due_at = $4, activated_at = $5, "
      "findings = $6, cause_code = $7, cause_message = $8, deferred_event = $9, waiting_for = $10, "
      "waiting_detail = $11, log_id = $12 WHERE id = $1",
      {r.id, Name(r.state), ++registration.revision, r.due_at, r.activated_at,
       DumpJson(r.findings.ToJson()), r.cause.code, r.cause.message,
       r.deferred ? db::Param(Name(*r.deferred)) : db::Param(std::nullopt), r.waiting.what,
       r.waiting.detail, r.log_id});
}

void SaveFindings(db::Tx& tx, const Registration& registration) {
  tx.Send("UPDATE ra_registrations SET findings = $2 WHERE id = $1",
          {registration.id, DumpJson(registration.findings.ToJson())});
}

}  // namespace ans::ra
