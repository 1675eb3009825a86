#include "ra/model/compromised_keys.h"

#include <nlohmann/json.hpp>

#include "base/text/encoding.h"
#include "certs/csr.h"
#include "ra/model/stored.h"

namespace ans::ra {
namespace {

std::string KeyLockName(std::string_view key) { return "ra.key/" + Hex(key); }

// Those that have no certificate for the key yet.
std::vector<std::string> ApplicantsWith(db::Tx& tx, std::string_view key,
                                        const std::string& scope) {
  std::vector<std::string> ids;
  for (const db::Row& row :
       tx.Query("SELECT r.id, identity_csr, server_csr, server_chain FROM ra_orders "
                "JOIN ra_registrations r ON r.id = registration_id "
                "WHERE stage IN ('proving', 'issuing', 'publishing') AND $1 IN ('', provider_id)",
                {scope})) {
    const Material material{row[1].bytes(), row[2].bytes(), row[3].text()};
    for (const CertificateKind kind : {CertificateKind::kIdentity, CertificateKind::kServer}) {
      const auto used = KeyOf(material, kind);
      if (used && used->sha256() == key) ids.push_back(row[0].text());
    }
  }
  return ids;
}

std::vector<KeyLoss> LossesIn(const db::Rows& rows) {
  std::vector<KeyLoss> losses;
  for (const db::Row& row : rows) {
    losses.push_back({row["id"].text(), row["ans_name"].text(),
                      Stored(dns::Name::Parse(row["fqdn"].text())), row["effect"].optional_text()});
  }
  return losses;
}

}  // namespace

std::optional<certs::PublicKey> KeyOf(const Material& material, CertificateKind kind) {
  const bool server = kind == CertificateKind::kServer;
  if (server && !material.server_chain.empty()) {
    return Stored(certs::ParseCertificates(material.server_chain))[0].public_key();
  }
  const std::string& csr = server ? material.server_csr : material.identity_csr;
  if (csr.empty()) return std::nullopt;
  return Stored(certs::Csr::Parse(csr)).public_key();
}

Status CheckKeyIsSound(db::Tx& tx, std::string_view provider_id, const certs::PublicKey& key) {
  // DER has more than one way to spell a key.
  const std::string usual = certs::PublicKey::FromJwk(key.jwk()).value_or(key).sha256();
  tx.Send("SELECT pg_advisory_xact_lock_shared(hashtextextended($1, 0))", {KeyLockName(usual)});
  if (!tx.Find("SELECT FROM ra_compromised_keys WHERE spki_sha256 IN ($1, $2) "
               "AND provider_id IN ('', $3) LIMIT 1",
               {db::Bytes{key.sha256()}, db::Bytes{usual}, provider_id})) {
    return {};
  }
  return Fail(ErrorKind::kInvalid, kKeyCompromised,
              "its key was revoked as compromised and can never be used again; make a new key");
}

Status CheckKeysAreSound(db::Tx& tx, std::string_view provider_id, const Material& material) {
  if (const auto key = KeyOf(material, CertificateKind::kIdentity)) {
    ANS_TRY(In(material.identity_field, CheckKeyIsSound(tx, provider_id, *key)));
  }
  if (const auto key = KeyOf(material, CertificateKind::kServer)) {
    ANS_TRY(In(material.server_field, CheckKeyIsSound(tx, provider_id, *key)));
  }
  return {};
}

bool RecordCompromise(db::Tx& tx, std::string_view key,
                      const std::optional<std::string>& provider_id, const std::string& source,
                      Time now) {
  const std::string scope = provider_id.value_or("");
  tx.Lock(KeyLockName(key));
  if (tx.Exec("INSERT INTO ra_compromised_keys VALUES ($1, $2, $3, $4, true) "
              "ON CONFLICT (spki_sha256, provider_id) DO UPDATE SET applied = true, "
              "declared_at = $4 WHERE NOT ra_compromised_keys.applied",
              {db::Bytes{key}, scope, source, now}) == 0) {
    return false;
  }
  // Orders first, so that one which turns into a certificate meanwhile is found as either.
  const std::vector<std::string> applicants = ApplicantsWith(tx, key, scope);
  tx.Exec(R"(
      INSERT INTO ra_key_losses (spki_sha256, registration_id)
      SELECT $1, id FROM (
        SELECT r.id FROM ra_certificates JOIN ra_registrations r ON r.id = registration_id
        WHERE sha256(spki) = $1 AND role <> 'retired' AND $2 IN ('', provider_id)
          AND state NOT IN ('REVOKED', 'EXPIRED', 'FAILED')
        UNION SELECT unnest($3::uuid[])) users
      WHERE id <> $4 ON CONFLICT DO NOTHING)",
          {db::Bytes{key}, scope, applicants, source});
  return true;
}

std::vector<KeyLoss> LossesOf(db::Tx& tx, const std::vector<std::string>& keys,
                              const std::optional<std::string>& provider_id) {
  std::vector<db::Bytes> hashes;
  hashes.reserve(keys.size());
  for (const std::string& key : keys) hashes.push_back({key});
  return LossesIn(tx.Query(
      "SELECT DISTINCT ON (r.position) id, ans_name, fqdn, effect FROM ra_key_losses "
      "JOIN ra_registrations r ON id = registration_id WHERE spki_sha256 = ANY($1::bytea[]) "
      "AND $2 IN ('', provider_id) AND effect IS DISTINCT FROM '' "
      "ORDER BY r.position, effect NULLS FIRST",
      {hashes, provider_id.value_or("")}));
}

std::vector<KeyLoss> OpenLosses(db::Tx& tx, int limit) {
  return LossesIn(
      tx.Query("SELECT id, ans_name, fqdn, effect FROM ra_key_losses "
               "JOIN ra_registrations ON id = registration_id WHERE effect IS NULL LIMIT $1",
               {limit}));
}

std::vector<std::string> KeysOfOpenLosses(db::Tx& tx, const std::string& registration_id) {
  std::vector<std::string> keys;
  for (const db::Row& row : tx.Query(
           "SELECT spki_sha256 FROM ra_key_losses WHERE registration_id = $1 AND effect IS NULL",
           {registration_id})) {
    keys.push_back(row[0].bytes());
  }
  return keys;
}

void CloseLoss(db::Tx& tx, std::string_view key, const std::string& registration_id,
               std::string_view effect) {
  tx.Send("UPDATE ra_key_losses SET effect = $3 WHERE spki_sha256 = $1 AND registration_id = $2",
          {db::Bytes{key}, registration_id, effect});
}

}  // namespace ans::ra
