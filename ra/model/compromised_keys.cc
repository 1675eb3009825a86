#include "ra/model/compromised_keys.h"

#include <nlohmann/json.hpp>

#include "base/text/encoding.h"
#include "certs/csr.h"
#include "ra/model/stored.h"

namespace ans::ra {
namespace {

std::string KeyLockName(std::string_view key) { return "ra.key/" + Hex(key); }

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

std::vector<KeyLoss> UsersOf(db::Tx& tx, const NamedKey& key,
                             const std::optional<std::string>& provider_id) {
  // A CSR or a certificate holds the key's very bytes, so none has to be parsed. One statement, so
  // that an order which turns into a certificate meanwhile is found as either.
  return LossesIn(tx.Query(R"(
      SELECT id, ans_name, fqdn, NULL AS effect FROM ra_registrations
      WHERE $3 IN ('', provider_id) AND state NOT IN ('REVOKED', 'EXPIRED', 'FAILED') AND id IN (
        SELECT registration_id FROM ra_certificates WHERE sha256(spki) = $1 AND role <> 'retired'
        UNION SELECT registration_id FROM ra_orders
        WHERE stage IN ('proving', 'issuing', 'publishing') AND $2::bytea <> ''
          AND position($2 IN identity_csr || server_csr ||
                             decode(split_part(server_chain, '-----', 3), 'base64')) > 0)
      ORDER BY position)",
                           {db::Bytes{key.sha256}, db::Bytes{key.spki}, provider_id.value_or("")}));
}

bool RecordCompromise(db::Tx& tx, const NamedKey& key,
                      const std::optional<std::string>& provider_id, const std::string& source,
                      Time now) {
  const std::string scope = provider_id.value_or("");
  const db::Bytes hash{key.sha256};
  tx.Lock(KeyLockName(key.sha256));
  if (tx.Exec("INSERT INTO ra_compromised_keys VALUES ($1, $2, $3, $4, true) "
              "ON CONFLICT (spki_sha256, provider_id) DO UPDATE SET applied = true, "
              "declared_at = $4 WHERE NOT ra_compromised_keys.applied",
              {hash, scope, source, now}) == 0) {
    return false;
  }
  tx.Send(
      "UPDATE ra_signing_keys SET retired_at = LEAST(retired_at, $3) "
      "WHERE sha256(public_key) = $1 AND $2 IN ('', provider_id)",
      {hash, scope, now});
  std::vector<std::string> users;
  for (const KeyLoss& user : UsersOf(tx, key, provider_id)) users.push_back(user.registration_id);
  tx.Send("INSERT INTO ra_key_losses SELECT $1, unnest($2::uuid[]) ON CONFLICT DO NOTHING",
          {hash, users});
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
