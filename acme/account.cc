#include "acme/account.h"

#include <mutex>
#include <nlohmann/json.hpp>

#include "base/telemetry/log.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "certs/jws.h"

namespace ans::acme {
namespace {

// CAs differ in how they refuse a signature by a key that is not, or no longer, the account's.
bool MayBlameAccount(const Reply& reply) {
  return reply.problem() == "accountDoesNotExist" || reply.problem() == "unauthorized" ||
         (reply.problem() == "malformed" && reply.status() != 404);
}

bool Same(const Identity& left, const Identity& right) {
  return left.url == right.url && left.key_id == right.key_id;
}

Failure AccountTrouble(std::string message) {
  return Fail(ErrorKind::kUnavailable, "ACME_ACCOUNT", std::move(message));
}

}  // namespace

Account::Account(db::Database& database, certs::KeyStore& keys, const Clock& clock,
                 const Options& options, Transport& transport)
    : database_(database), keys_(keys), clock_(clock), options_(options), transport_(transport) {}

Result<Exchange> Account::Post(const std::string& url, std::string_view payload) {
  constexpr int kAttempts = 3;
  Identity identity = ANS_TRY(Current());
  for (int attempt = 0; attempt < kAttempts; ++attempt) {
    auto reply = transport_.Post(url, *identity.signer, identity.url, payload);
    if (!reply) {
      identity_.Set(nullptr);  // the key may be gone from its token, after a change elsewhere
      return Failure(reply.error());
    }
    if (!MayBlameAccount(*reply)) return Exchange{*std::move(reply), identity};
    Identity mended = ANS_TRY(Current(&identity));
    if (Same(mended, identity)) return Exchange{*std::move(reply), identity};
    identity = std::move(mended);
  }
  return AccountTrouble("the ACME account keeps changing");
}

Result<Identity> Account::Current(const Identity* refused) {
  const auto usable = [&]() -> std::shared_ptr<const Identity> {
    auto known = identity_.Get();
    return known && refused != nullptr && Same(*known, *refused) ? nullptr : known;
  };
  if (const auto known = usable()) return *known;
  ANS_TRY(transport_.ReadDirectory());  // if the CA is down, fail here and not one by one below
  const std::lock_guard lock(establishing_);
  if (const auto known = usable()) return *known;
  auto identity = Establish(refused);
  if (!identity && !identity.error().transient()) {
    return AccountTrouble("cannot use the ACME account: " + identity.error().message);
  }
  if (identity) identity_.Set(std::make_shared<const Identity>(*identity));
  return identity;
}

Result<Identity> Account::Establish(const Identity* refused) {
  const Record record = ANS_TRY(database_.Transact([&](db::Tx& tx) { return ReadOrCreate(tx); }));
  std::optional<Identity> identity;
  if (record.url) {
    certs::SignerPtr signer = ANS_TRY(keys_.Load(record.key_id));
    identity = Identity{*record.url, record.key_id, std::move(signer)};
    if (refused != nullptr && Same(*identity, *refused)) identity = ANS_TRY(LookUp(record.key_id));
  }
  // A key change reached the CA, and whoever made it has not stored that.
  if (!identity && record.next_key_id) identity = ANS_TRY(LookUp(*record.next_key_id));
  if (!identity) return Register(record);
  if (identity->url != record.url || identity->key_id != record.key_id) {
    ANS_TRY(Save(record, *identity));
  }
  if (record.contacts != DumpJson(options_.contacts)) {
    if (const Status told = TellContacts(*identity); !told) {
      log::Warn("cannot update the ACME account's contacts", {{"error", told.error().message}});
    }
  }
  return *identity;
}

Result<Account::Record> Account::ReadOrCreate(db::Tx& tx) {
  tx.Lock("acme_accounts");
  tx.Send(
      "UPDATE acme_accounts SET trusted_roots = $2 "
      "WHERE directory_url = $1 AND trusted_roots IS DISTINCT FROM $2",
      {options_.directory_url, options_.trusted_roots});
  if (const auto row = tx.Find(
          "SELECT url, contacts, key_id, next_key_id FROM acme_accounts WHERE directory_url = $1",
          {options_.directory_url})) {
    return Record{(*row)[0].optional_text(), (*row)[1].text(), (*row)[2].text(),
                  (*row)[3].optional_text()};
  }
  // The key is stored before the CA sees it, so racing instances all register the same one.
  const std::string key_id = ANS_TRY(keys_.Create(tx, certs::KeyPurpose::kAcme)).id;
  const std::string contacts = DumpJson(options_.contacts);
  tx.Exec(
      "INSERT INTO acme_accounts (directory_url, contacts, key_id, key_created_at, trusted_roots) "
      "VALUES ($1, $2, $3, $4, $5)",
      {options_.directory_url, contacts, key_id, clock_.Now(), options_.trusted_roots});
  return Record{.contacts = contacts, .key_id = key_id};
}

Result<std::optional<Identity>> Account::LookUp(const std::string& key_id) {
  const certs::SignerPtr signer = ANS_TRY(keys_.Load(key_id));
  const Directory directory = ANS_TRY(transport_.ReadDirectory());
  const Reply reply = ANS_TRY(
      transport_.Post(directory.new_account, *signer, "", R"({"onlyReturnExisting":true})"));
  if (reply.problem() == "accountDoesNotExist") return std::nullopt;
  const std::string status = Text(ANS_TRY(reply.Object()), "status");
  if (status == "deactivated" || status == "revoked") {
    return AccountTrouble("the ACME account is " + status);
  }
  return Identity{ANS_TRY(reply.Location()), key_id, signer};
}

Result<Identity> Account::Register(const Record& record) {
  const Directory directory = ANS_TRY(transport_.ReadDirectory());
  if (!directory.terms.empty() && !options_.agree_to_terms) {
    return AccountTrouble("the operator has yet to agree to the ACME CA's terms: " +
                          Printable(directory.terms));
  }
  const certs::SignerPtr signer = ANS_TRY(keys_.Load(record.key_id));
  Json request = {{"termsOfServiceAgreed", options_.agree_to_terms}};
  if (!options_.contacts.empty()) request["contact"] = options_.contacts;
  if (const auto& external = options_.external_account) {
    const std::string secret = ANS_TRY(FromBase64Url(external->hmac_key));
    request["externalAccountBinding"] =
        certs::MacFlattened(secret, {{"kid", external->key_id}, {"url", directory.new_account}},
                            DumpJson(signer->public_key().jwk()));
  }
  const Reply reply =
      ANS_TRY(transport_.Post(directory.new_account, *signer, "", DumpJson(request)));
  Identity identity{ANS_TRY(reply.Location()), record.key_id, signer};
  ANS_TRY(Save(record, identity));
  log::Info("registered an ACME account", {{"url", identity.url}});
  return identity;
}

// Changes nothing if another instance has moved the keys on since `before` was read.
Status Account::Save(const Record& before, const Identity& identity) {
  return database_.Transact([&](db::Tx& tx) -> Status {
    const std::int64_t changed = tx.Exec(
        "UPDATE acme_accounts SET url = $4, key_id = $5, next_key_id = nullif(next_key_id, $5), "
        "  key_created_at = CASE WHEN key_id = $5 THEN key_created_at ELSE $6 END "
        "WHERE directory_url = $1 AND key_id = $2 AND next_key_id IS NOT DISTINCT FROM $3",
        {options_.directory_url, before.key_id, before.next_key_id, identity.url, identity.key_id,
         clock_.Now()});
    if (changed != 0 && identity.key_id != before.key_id) keys_.Destroy(tx, before.key_id);
    return {};
  });
}

Status Account::TellContacts(const Identity& identity) {
  const std::string request = DumpJson({{"contact", options_.contacts}});
  ANS_TRY(ANS_TRY(transport_.Post(identity.url, *identity.signer, identity.url, request)).Check());
  ANS_TRY(database_.Query("UPDATE acme_accounts SET contacts = $2 WHERE directory_url = $1",
                          {options_.directory_url, DumpJson(options_.contacts)}));
  return {};
}

Result<std::optional<AccountInfo>> Account::Info() {
  return database_.Read([&](db::Tx& tx) -> Result<std::optional<AccountInfo>> {
    const auto row = tx.Find(
        "SELECT url, key_id, key_created_at FROM acme_accounts "
        "WHERE directory_url = $1 AND url IS NOT NULL",
        {options_.directory_url});
    if (!row) return std::nullopt;
    const certs::PublicKey key = ANS_TRY(keys_.PublicKeyOf(tx, (*row)[1].text()));
    return AccountInfo{(*row)[0].text(), key.thumbprint(), (*row)[2].time(),
                       options_.directory_url};
  });
}

Status Account::ChangeKey() {
  const std::string url = ANS_TRY(transport_.ReadDirectory()).key_change;
  if (url.empty()) return Conflict("the ACME CA does not offer key changes");
  // Both keys are stored before the CA hears of the new one, so a crash loses neither.
  const Record record = ANS_TRY(database_.Transact([&](db::Tx& tx) -> Result<Record> {
    Record stored = ANS_TRY(ReadOrCreate(tx));
    if (!stored.next_key_id) {
      stored.next_key_id = ANS_TRY(keys_.Create(tx, certs::KeyPurpose::kAcme)).id;
      tx.Exec("UPDATE acme_accounts SET next_key_id = $2 WHERE directory_url = $1",
              {options_.directory_url, stored.next_key_id});
    }
    return stored;
  }));
  const std::string next_id = record.next_key_id.value_or("");
  // Any request settles which key the CA knows, and so completes a change that was cut short.
  const auto settled = [&]() -> Result<Identity> {
    const Exchange exchange = ANS_TRY(Post(ANS_TRY(Current()).url));
    return exchange.identity;
  };
  const Identity old = ANS_TRY(settled());
  if (old.key_id != record.key_id) return {};

  const certs::SignerPtr next = ANS_TRY(keys_.Load(next_id));
  const Json inner = ANS_TRY(certs::SignFlattened(
      *next, {{"url", url}, {"jwk", next->public_key().jwk()}},
      DumpJson({{"account", old.url}, {"oldKey", old.signer->public_key().jwk()}})));
  const Reply reply = ANS_TRY(transport_.Post(url, *old.signer, old.url, DumpJson(inner)));
  if (!reply.ok()) {
    // Another instance may have made the same change first.
    return ANS_TRY(settled()).key_id == old.key_id ? reply.Check() : Status();
  }
  Status saved = Save(record, {old.url, next_id, next});
  identity_.Set(nullptr);
  return saved;
}

}  // namespace ans::acme
