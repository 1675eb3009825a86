#include "identity/platform_keys.h"

#include <nlohmann/json.hpp>

#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "certs/custody/key_store.h"

namespace ans::identity {
namespace {

constexpr std::string_view kLock = "identity.platform_keys";

std::optional<db::Row> FindActive(db::Tx& tx) {
  return tx.Find(
      "SELECT key_id, stored_key_id FROM identity_platform_keys WHERE status = 'active'");
}

// Under kLock.
Result<certs::PlatformSigner> AddKey(const Call& call) {
  const certs::StoredKey stored = ANS_TRY(
      call.context.keys.Create(call.tx, certs::KeyPurpose::kPlatform, certs::KeyType::kEd25519));
  const certs::PublicKey& key = stored.signer->public_key();
  const std::string id = "pk-" + Hex(key.sha256().substr(0, 8));
  call.tx.Exec("UPDATE identity_platform_keys SET status = 'retired' WHERE status = 'active'");
  call.tx.Exec(
      "INSERT INTO identity_platform_keys (key_id, stored_key_id, public_key, status, created_at) "
      "VALUES ($1, $2, $3, 'active', $4)",
      {id, stored.id, db::Bytes{key.raw()}, call.now});
  call.context.notices(call.tx, "platform_key_added",
                       {{"key_id", id}, {"public_key", Base64(key.raw())}});
  return certs::PlatformSigner{id, stored.signer};
}

Result<Json> Publish(const Call& call) {
  ANS_TRY(ActiveKey(call));
  return certs::FormatPlatformKeys(ANS_TRY(PublishedKeys(call)));
}

Result<Json> PublishJwks(const Call& call) {
  ANS_TRY(ActiveKey(call));
  Json keys = Json::array();
  for (const certs::NamedKey& key : ANS_TRY(PublishedKeys(call))) {
    keys.push_back(certs::PublishedJwk(key));
  }
  return Json{{"keys", keys}};
}

Result<Json> ListPlatformKeys(const Call& call) {
  Json keys = Json::array();
  for (const db::Row& row :
       call.tx.Query("SELECT * FROM identity_platform_keys ORDER BY position DESC")) {
    keys.push_back({{"key_id", row["key_id"].text()},
                    {"status", row["status"].text()},
                    {"public_key", Base64(row["public_key"].bytes())},
                    {"created_at", FormatTime(row["created_at"].time())}});
  }
  return Json{{"keys", keys}};
}

Result<Json> Rotate(const Call& call) {
  call.tx.Lock(kLock);
  const std::string id = ANS_TRY(AddKey(call)).key_id;
  return Json{{"key_id", id}, {"status", "active"}};
}

Result<Json> Revoke(const Call& call) {
  call.tx.Lock(kLock);
  const std::string& id = call.request.Param("key_id");
  const auto row =
      call.tx.Find("SELECT status, stored_key_id FROM identity_platform_keys WHERE key_id = $1",
                   {Printable(id)});
  if (!row) return NotFound("there is no platform key " + Quote(id));
  const std::string status = (*row)[0].text();
  if (status == "active") ANS_TRY(AddKey(call));
  if (status != "revoked") {
    call.tx.Exec("UPDATE identity_platform_keys SET status = 'revoked' WHERE key_id = $1", {id});
    call.context.keys.Destroy(call.tx, (*row)[1].text());
    call.context.notices(call.tx, "platform_key_revoked", {{"key_id", id}});
  }
  return Json{{"key_id", id}, {"status", "revoked"}};
}

}  // namespace

Result<certs::PlatformSigner> ActiveKey(const Call& call) {
  auto row = FindActive(call.tx);
  if (!row) {
    call.tx.Lock(kLock);
    row = FindActive(call.tx);
  }
  if (!row) return AddKey(call);
  certs::SignerPtr signer = ANS_TRY(call.context.keys.Load(call.tx, (*row)[1].text()));
  return certs::PlatformSigner{(*row)[0].text(), std::move(signer)};
}

Result<certs::KeySet> PublishedKeys(const Call& call) {
  certs::KeySet keys;
  for (const db::Row& row : call.tx.Query("SELECT key_id, public_key FROM identity_platform_keys "
                                          "WHERE status <> 'revoked' ORDER BY position DESC")) {
    const auto key = ANS_TRY(certs::PublicKey::FromRaw(certs::KeyType::kEd25519, row[1].bytes()));
    keys.push_back({row[0].text(), key});
  }
  return keys;
}

void AddPlatformKeyRoutes(Routes& routes) {
  routes.open.Get("/v1/platform/signing-keys", routes.Transacted(Publish));
  routes.open.Get("/v1/platform/jwks.json", routes.Transacted(PublishJwks));
  routes.operators.Get("/admin/platform/signing-keys", routes.Transacted(ListPlatformKeys));
  routes.operators.Post("/admin/platform/signing-keys/rotate", routes.Transacted(Rotate));
  routes.operators.Post("/admin/platform/signing-keys/{key_id}/revoke", routes.Transacted(Revoke));
}

}  // namespace ans::identity
