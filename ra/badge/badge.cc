#include "ra/badge/badge.h"

#include <algorithm>
#include <array>

#include "base/digest.h"
#include "base/random.h"
#include "base/text/strings.h"
#include "ra/model/changes.h"
#include "ra/model/compromised_keys.h"
#include "ra/model/expiry.h"
#include "ra/model/registration.h"
#include "tlog/log.h"

namespace ans::ra {
namespace {

// From best to worst.
constexpr std::array<std::string_view, 5> kStatuses{"VERIFIED", "DEPRECATED", "SUSPENDED",
                                                    "EXPIRED", "REVOKED"};

// Sealing takes milliseconds, so a reader who comes just after a change can have its entry.
constexpr Duration kSealPatience = 250ms;

// Anything that is not a status counts as the best, and so changes nothing.
void Worsen(std::string& status, std::string_view other) {
  const auto* rank = std::ranges::find(kStatuses, other);
  if (rank != kStatuses.end() && rank > std::ranges::find(kStatuses, status)) status = other;
}

struct Present {
  std::string state;
  std::string provider_id;
  std::string provider_name;
  std::vector<std::string> compromised_keys;
  std::vector<std::string> lost_certificates;  // fingerprints in hex
};

Result<Present> LoadPresent(const Context& context, const std::string& id) {
  Present present;
  ANS_TRY(context.changes.Await(id, kSealPatience, [&]() -> Result<bool> {
    const db::Rows rows = ANS_TRY(context.database.Query(
        "SELECT CASE WHEN deferred_event IS NULL THEN state ELSE 'REVOKED' END, p.id, p.name, "
        "EXISTS (SELECT FROM ra_outbox WHERE registration_id = $1), "
        "(SELECT string_agg(key_id, ' ') FROM tlog_compromised_keys WHERE EXISTS (SELECT FROM "
        "tlog_entries WHERE agent_id = $1 AND producer_key_id = key_id)), "
        "(SELECT string_agg(encode(fingerprint, 'hex'), ' ') FROM ra_certificates c "
        "WHERE registration_id = $1 AND " +
            std::string(kCompromisedAt) +
            " IS NOT NULL) "
            "FROM ra_registrations r JOIN ra_providers p ON p.id = provider_id WHERE r.id = $1",
        {id}));
    if (rows.empty()) return true;
    present = {rows[0][0].text(), rows[0][1].text(), rows[0][2].text()};
    if (!rows[0][4].null()) present.compromised_keys = Split(rows[0][4].text(), ' ');
    if (!rows[0][5].null()) present.lost_certificates = Split(rows[0][5].text(), ' ');
    return !rows[0][3].boolean();
  }));
  return present;
}

}  // namespace

std::string StatusOfAgentState(std::string_view agent_state) {
  std::string status = "VERIFIED";
  Worsen(status, Upper(agent_state));
  return status;
}

Result<AgentStanding> LookUpAgent(const Context& context, std::string_view id_or_name) {
  const auto unknown = [&] { return NotFound("the log has no agent " + Quote(id_or_name)); };
  std::string id = Lower(id_or_name);
  if (id.contains("://")) {
    auto found =
        context.database.Read([&](db::Tx& tx) { return FindByName(tx, id_or_name, std::nullopt); });
    // The same answer as for a name that is pending, which is its provider's secret.
    if (!found && found.error().kind == ErrorKind::kNotFound) return unknown();
    id = ANS_TRY(std::move(found));
  }
  if (!IsUuid(id)) return unknown();
  const Present present = ANS_TRY(LoadPresent(context, id));
  auto proven = context.log.reader().Newest(id);
  if (!proven && proven.error().kind == ErrorKind::kNotFound) return unknown();

  AgentStanding standing{.proven = ANS_TRY(std::move(proven)),
                         .compromised_keys = present.compromised_keys,
                         .provider_id = present.provider_id,
                         .provider_name = present.provider_name};
  standing.envelope = ANS_TRY(ParseJson(standing.proven.entry->leaf));
  const Json& event = standing.event();
  standing.expires_at = ANS_TRY(ParseTime(event.at("expiresAt").get<std::string>()));
  standing.status =
      StatusOfAgentState(event["extensions"]["registry"]["agent_state"].get<std::string>());
  Worsen(standing.status, present.state);
  // The database may know of a compromise before this instance has heard the notice.
  const tlog::Entry& entry = *standing.proven.entry;
  standing.void_entry = entry.producer_key_compromised ||
                        std::ranges::count(present.compromised_keys, entry.producer_key_id) != 0;
  if (standing.void_entry) Worsen(standing.status, "SUSPENDED");
  // An entry lists a certificate of a lost key either as expired, or because it is out of date.
  for (const std::string& fingerprint : present.lost_certificates) {
    if (entry.leaf.contains(fingerprint)) Worsen(standing.status, "EXPIRED");
  }
  const Time now = context.clock.Now();
  if (standing.expires_at <= now) Worsen(standing.status, "EXPIRED");
  if (standing.status == "VERIFIED") {
    standing.near_expiry = ANS_TRY(NearExpiry(context, id, standing.expires_at));
    standing.expires_soon = standing.near_expiry.has_value();
  }
  return standing;
}

Result<Json> Badge(const Context& context, const AgentStanding& standing) {
  const tlog::Entry& entry = *standing.proven.entry;
  const Json& producer = standing.envelope["payload"]["producer"];
  const Json& registry = standing.event()["extensions"]["registry"];
  Json attestation{{"log_id", entry.log_id},
                   {"sequence_number", entry.sequence_number},
                   {"status", standing.status},
                   {"provider", {{"id", standing.provider_id}, {"name", standing.provider_name}}},
                   {"producer_signature", producer["signature"]},
                   {"producer_key_id", producer["keyId"]},
                   {"leaf_hash", FormatDigest(entry.leaf_hash)}};
  for (const char* key :
       {"ra_id", "registrar_id", "event_timestamp", "ans_name", "fqdn", "attestations"}) {
    attestation[key] = registry[key];
  }

  const Time now = context.clock.Now();
  Time fresh_until = now + context.options.status_proof_lifetime;
  // A good status must not outlive the certificates.
  if (standing.expires_at > now) fresh_until = std::min(fresh_until, standing.expires_at);
  Json freshness{{"leaf_hash", attestation["leaf_hash"]},
                 {"status", standing.status},
                 {"iat", UnixSeconds(now)},
                 {"exp", UnixSeconds(fresh_until)}};
  if (standing.void_entry) {
    attestation["producer_key_compromised"] = freshness["producer_key_compromised"] = true;
  }

  const tlog::KeysPtr keys = ANS_TRY(context.log.CurrentKeys());
  Json badge{{"current_proof", standing.proven.ProofJson()},
             {"log_entry", standing.envelope},
             {"expires_at", FormatTime(standing.expires_at)},
             {"warnings", Json::array()}};
  badge["attestation_signature"] = ANS_TRY(keys->badge.Sign(Canonical(attestation), now));
  badge["attestation"] = std::move(attestation);
  badge["status_proof"]["signature"] = ANS_TRY(keys->badge.Sign(Canonical(freshness), now));
  badge["status_proof"]["data"] = freshness;
  if (standing.near_expiry) {
    badge["warnings"].push_back("A certificate expires at " + FormatTime(*standing.near_expiry) +
                                ".");
  }
  if (standing.void_entry) {
    badge["warnings"].push_back("The producer key that signed this entry is compromised.");
  } else if (entry.producer_key_revoked) {
    badge["warnings"].push_back("The producer key that signed this entry has been revoked.");
  }
  return badge;
}

}  // namespace ans::ra
