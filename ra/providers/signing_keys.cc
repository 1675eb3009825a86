#include "ra/providers/signing_keys.h"

#include "base/text/strings.h"
#include "ra/model/compromised_keys.h"
#include "ra/model/stored.h"
#include "tlog/proof/event.h"

namespace ans::ra {
namespace {

SigningKey SigningKeyOf(const db::Row& row) {
  return {row["kid"].text(), Stored(certs::PublicKey::FromDer(row["public_key"].bytes())),
          row["created_at"].time(), row["retired_at"].optional_time()};
}

}  // namespace

Result<SigningKey> AddSigningKey(db::Tx& tx, std::string_view provider_id, std::string kid,
                                 const certs::PublicKey& key, Time now) {
  ANS_TRY(In("public_key_pem", key.CheckStrength()));
  ANS_TRY(In("public_key_pem", CheckKeyIsSound(tx, provider_id, key)));
  if (kid.empty()) kid = key.thumbprint();
  if (!tlog::IsIdentifier(kid)) return Invalid("kid: must be 1 to 128 of A-Z a-z 0-9 . _ : -");
  tx.Exec("INSERT INTO ra_signing_keys VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING",
          {provider_id, kid, db::Bytes{key.der()}, now});
  SigningKey stored = ANS_TRY(LoadSigningKey(tx, provider_id, kid));
  if (stored.retired_at) return Conflict("kid: " + kid + " has been retired");
  if (stored.key != key) return Conflict("kid: " + kid + " names another key");
  return stored;
}

Result<SigningKey> LoadSigningKey(db::Tx& tx, std::string_view provider_id, std::string_view kid) {
  const auto row = tx.Find("SELECT * FROM ra_signing_keys WHERE provider_id = $1 AND kid = $2",
                           {provider_id, Printable(kid)});
  if (!row) return NotFound("there is no signing key " + Quote(kid));
  return SigningKeyOf(*row);
}

std::vector<SigningKey> ListSigningKeys(db::Tx& tx, std::string_view provider_id) {
  std::vector<SigningKey> keys;
  for (const db::Row& row :
       tx.Query("SELECT * FROM ra_signing_keys WHERE provider_id = $1 ORDER BY created_at",
                {provider_id})) {
    keys.push_back(SigningKeyOf(row));
  }
  return keys;
}

Result<SigningKey> RetireSigningKey(db::Tx& tx, std::string_view provider_id, std::string_view kid,
                                    Time now) {
  tx.Exec(
      "UPDATE ra_signing_keys SET retired_at = LEAST(retired_at, $3) "
      "WHERE provider_id = $1 AND kid = $2",
      {provider_id, kid, now});
  return LoadSigningKey(tx, provider_id, kid);
}

}  // namespace ans::ra
