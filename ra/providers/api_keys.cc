#include "ra/providers/api_keys.h"

#include "base/digest.h"
#include "base/random.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "ra/providers/providers.h"

namespace ans::ra {
namespace {

ApiKey ApiKeyOf(const db::Row& row) {
  return {.id = row["id"].text(),
          .provider_id = row["provider_id"].optional_text(),
          .label = row["label"].text(),
          .created_at = row["created_at"].time(),
          .expires_at = row["expires_at"].optional_time()};
}

}  // namespace

Result<ApiKey> CreateApiKey(db::Tx& tx, std::optional<std::string> provider_id, std::string label,
                            Time now) {
  if (provider_id) provider_id = ANS_TRY(In("provider_id", LoadProvider(tx, *provider_id))).id;
  ApiKey key{Hex(RandomBytes(8)), std::move(provider_id), std::move(label), now};
  // 256 random bits cannot be guessed, so a plain hash protects them.
  const std::string secret = Hex(RandomBytes(32));
  tx.Exec("INSERT INTO ra_api_keys VALUES ($1, $2, $3, $4, $5)",
          {key.id, key.provider_id, db::Bytes{Sha256(secret)}, key.label, now});
  key.key = key.id + ":" + secret;
  return key;
}

Result<ApiKey> LoadApiKey(db::Tx& tx, std::string_view id) {
  const auto row = tx.Find("SELECT * FROM ra_api_keys WHERE id = $1", {id});
  if (!row) return NotFound("there is no API key with that id: give the part before the colon");
  return ApiKeyOf(*row);
}

std::vector<ApiKey> ListApiKeys(db::Tx& tx, const std::optional<std::string>& provider_id) {
  std::vector<ApiKey> keys;
  for (const db::Row& row : tx.Query("SELECT * FROM ra_api_keys WHERE $1::text IS NULL OR "
                                     "lower(provider_id) = lower($1) ORDER BY created_at",
                                     {provider_id})) {
    keys.push_back(ApiKeyOf(row));
  }
  return keys;
}

Result<ApiKey> RetireApiKey(db::Tx& tx, std::string_view id, Time when) {
  tx.Lock("ra.api_keys");
  if (!ANS_TRY(LoadApiKey(tx, id)).provider_id &&
      !tx.Find(
          "SELECT FROM ra_api_keys WHERE provider_id IS NULL AND expires_at IS NULL AND id <> $1",
          {id})) {
    return Conflict("this is the last operator's key; make another first");
  }
  return ApiKeyOf(
      tx.One("UPDATE ra_api_keys SET expires_at = LEAST(expires_at, $2) WHERE id = $1 RETURNING *",
             {id, when}));
}

std::optional<ApiKeyParts> SplitApiKey(std::string_view key) {
  auto parts = Split(key, ':');
  if (parts.size() != 2 || !FromHex(parts[0])) return std::nullopt;
  return ApiKeyParts{std::move(parts[0]), std::move(parts[1])};
}

Result<ApiKey> CheckApiKey(db::Tx& tx, std::string_view key, Time now) {
  const auto refuse = [](const char* why) {
    return Fail(ErrorKind::kUnauthenticated, "INVALID_API_KEY",
                std::string("Authorization: ") + why);
  };
  const auto parts = SplitApiKey(key);
  if (!parts) return refuse("an API key has the form ID:SECRET");
  const auto row = tx.Find("SELECT * FROM ra_api_keys WHERE id = $1", {parts->id});
  if (!row || !SecretsEqual((*row)["secret_sha256"].bytes(), Sha256(parts->secret))) {
    return refuse("the API key is not known");
  }
  ApiKey found = ApiKeyOf(*row);
  if (found.expires_at && *found.expires_at <= now) return refuse("the API key has been retired");
  return found;
}

}  // namespace ans::ra
