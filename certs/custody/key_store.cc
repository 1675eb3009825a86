#include "certs/custody/key_store.h"

#include <fmt/format.h>
#include <openssl/crypto.h>

#include <array>
#include <map>
#include <mutex>
#include <shared_mutex>

#include "base/async/latest.h"
#include "base/random.h"
#include "base/telemetry/log.h"
#include "base/text/strings.h"
#include "certs/custody/token.h"

namespace ans::certs {
namespace {

constexpr std::array<std::string_view, 9> kPurposeNames = {
    "root", "intermediate", "log", "badge", "producer", "acme", "bundle", "platform", "monitor"};

// Wipes a private key's bytes when it goes out of scope.
class Secret {
 public:
  explicit Secret(std::string bytes) : bytes_(std::move(bytes)) {}
  Secret(const Secret&) = delete;
  Secret& operator=(const Secret&) = delete;
  ~Secret() { OPENSSL_cleanse(bytes_.data(), bytes_.size()); }
  [[nodiscard]] std::string_view bytes() const { return bytes_; }

 private:
  std::string bytes_;
};

template <typename T>
class Cache {
 public:
  std::optional<T> Find(std::string_view id) const {
    const std::shared_lock lock(mutex_);
    const auto found = values_.find(id);
    return found == values_.end() ? std::nullopt : std::optional(found->second);
  }
  T Add(std::string_view id, T value) {
    const std::unique_lock lock(mutex_);
    return values_.emplace(id, std::move(value)).first->second;
  }
  void Remove(const std::string& id) {
    const std::unique_lock lock(mutex_);
    values_.erase(id);
  }

 private:
  mutable std::shared_mutex mutex_;
  std::map<std::string, T, std::less<>> values_;
};

struct Custody {
  KeyStoreOptions options;
  std::shared_ptr<Token> token;  // null unless the options have one

  [[nodiscard]] bool InToken(KeyPurpose purpose) const {
    return options.token && options.token->purposes.contains(purpose);
  }

  [[nodiscard]] const MasterKey* FindMasterKey(const std::string& id) const {
    if (options.master_key.id() == id) return &options.master_key;
    for (const MasterKey& key : options.other_master_keys) {
      if (key.id() == id) return &key;
    }
    return nullptr;
  }

  // A row with id, master_key_id and wrapped.
  [[nodiscard]] Result<std::string> Unwrap(const db::Row& row) const {
    const std::string id = row["id"].text();
    const std::string needed = row["master_key_id"].text();
    const MasterKey* key = FindMasterKey(needed);
    if (key == nullptr) {
      return Unavailable(
          fmt::format("key {} needs the master key {}, which is not configured", id, needed));
    }
    return In("key " + id, key->Unwrap(row["wrapped"].bytes(), id));
  }
};

Result<db::Row> FindKey(db::Tx& tx, std::string_view id) {
  auto row =
      tx.Find("SELECT id, public_key, master_key_id, wrapped FROM certs_keys WHERE id = $1", {id});
  if (!row) return NotFound("no key has the id " + Quote(id));
  return *std::move(row);
}

class DatabaseKeyStore final : public KeyStore {
 public:
  DatabaseKeyStore(db::Database& database, const Clock& clock)
      : database_(database), clock_(clock) {}

  Result<StoredKey> Create(db::Tx& tx, KeyPurpose purpose, KeyType type) override {
    const auto custody = custody_.Get();
    if (!custody->InToken(purpose)) {
      return StoreWrapped(tx, *custody, purpose, ANS_TRY(PrivateKey::Generate(type, 3072)));
    }
    const std::string id = NewUuid();
    return StoreTokenKey(tx, *custody, purpose, id, ANS_TRY(custody->token->Generate(id, type)));
  }

  Result<StoredKey> Import(db::Tx& tx, KeyPurpose purpose, const PrivateKey& key) override {
    ANS_TRY(key.public_key().CheckStrength());
    tx.Lock("certs_keys import");
    if (const auto row = tx.Find("SELECT id, purpose FROM certs_keys WHERE public_key = $1",
                                 {db::Bytes{key.public_key().der()}})) {
      const std::string used_for = (*row)["purpose"].text();
      if (used_for != KeyPurposeName(purpose)) {
        return Conflict(fmt::format("this key is already in use as a {} key", used_for));
      }
      const std::string id = (*row)["id"].text();
      SignerPtr signer = ANS_TRY(Load(tx, id));
      return StoredKey{id, std::move(signer)};
    }
    const auto custody = custody_.Get();
    if (!custody->InToken(purpose)) return StoreWrapped(tx, *custody, purpose, key);
    const std::string id = NewUuid();
    ANS_TRY(custody->token->Import(id, key));
    return StoreTokenKey(tx, *custody, purpose, id, key.public_key());
  }

  void Destroy(db::Tx& tx, std::string_view id) override {
    const auto row =
        tx.Find("DELETE FROM certs_keys WHERE id = $1 RETURNING wrapped IS NULL", {id});
    if (!row) return;
    tx.AfterCommit([this, id = std::string(id), in_token = (*row)[0].boolean()] {
      signers_.Remove(id);
      public_keys_.Remove(id);
      const auto token = custody_.Get()->token;
      if (in_token && !(token && token->Destroy(id))) {
        log::Warn("a destroyed key is left in the PKCS#11 token", {{"key_id", id}});
      }
    });
  }

  Result<SignerPtr> Load(std::string_view id) override {
    if (auto signer = signers_.Find(id)) return *std::move(signer);
    return database_.Read([&](db::Tx& tx) { return Load(tx, id); });
  }

  Result<SignerPtr> Load(db::Tx& tx, std::string_view id) override {
    if (auto signer = signers_.Find(id)) return *std::move(signer);
    const db::Row row = ANS_TRY(FindKey(tx, id));
    const PublicKey public_key = ANS_TRY(PublicKey::FromDer(row["public_key"].bytes()));
    const auto custody = custody_.Get();
    if (row["wrapped"].null()) {
      if (!custody->token) {
        return Unavailable(fmt::format("key {} is in a PKCS#11 token, but none is configured", id));
      }
      return signers_.Add(id, TokenSigner(custody->token, std::string(id), public_key));
    }
    const Secret secret(ANS_TRY(custody->Unwrap(row)));
    const auto key = PrivateKey::Parse(secret.bytes());
    if (!key || key->public_key() != public_key) {
      return Internal(fmt::format("key {} does not match its stored public key", id));
    }
    return signers_.Add(id, std::make_shared<PrivateKey>(*key));
  }

  Result<PublicKey> PublicKeyOf(std::string_view id) override {
    if (auto key = public_keys_.Find(id)) return *std::move(key);
    return database_.Read([&](db::Tx& tx) { return PublicKeyOf(tx, id); });
  }

  Result<PublicKey> PublicKeyOf(db::Tx& tx, std::string_view id) override {
    if (auto key = public_keys_.Find(id)) return *std::move(key);
    const db::Row row = ANS_TRY(FindKey(tx, id));
    return public_keys_.Add(id, ANS_TRY(PublicKey::FromDer(row["public_key"].bytes())));
  }

  Result<std::vector<KeyInfo>> List() override {
    std::vector<KeyInfo> keys;
    for (const db::Row& row :
         ANS_TRY(database_.Query("SELECT id, purpose, public_key, created_at, master_key_id "
                                 "FROM certs_keys ORDER BY created_at, id"))) {
      const KeyPurpose purpose = ANS_TRY(ParseKeyPurpose(row["purpose"].text()));
      PublicKey key = ANS_TRY(PublicKey::FromDer(row["public_key"].bytes()));
      keys.push_back({row["id"].text(), purpose, std::move(key), row["created_at"].time(),
                      row["master_key_id"].optional_text()});
    }
    return keys;
  }

  Status KeepSecret(db::Tx& tx, const std::string& name, std::string_view secret) override {
    const auto custody = custody_.Get();
    const MasterKey& master = custody->options.master_key;
    const std::string wrapped = ANS_TRY(master.Wrap(secret, name));
    tx.Exec(
        "INSERT INTO certs_secrets VALUES ($1, $2, $3) "
        "ON CONFLICT (id) DO UPDATE SET master_key_id = $2, wrapped = $3",
        {name, master.id(), db::Bytes{wrapped}});
    return {};
  }

  Result<std::string> LoadSecret(db::Tx& tx, const std::string& name) override {
    const auto row = tx.Find("SELECT * FROM certs_secrets WHERE id = $1", {name});
    if (!row) return NotFound("no secret has the name " + Quote(name));
    return custody_.Get()->Unwrap(*row);
  }

  void DestroySecret(db::Tx& tx, const std::string& name) override {
    tx.Exec("DELETE FROM certs_secrets WHERE id = $1", {name});
  }

  Status Reconfigure(KeyStoreOptions options) override {
    const std::lock_guard lock(reconfiguring_);
    auto custody = std::make_shared<Custody>(Custody{std::move(options), nullptr});
    ANS_TRY(CheckStoredKeys(*custody));
    if (const auto& wanted = custody->options.token) {
      if (wanted->purposes.contains(KeyPurpose::kPlatform)) {
        return Invalid("platform keys are Ed25519, and cannot be kept in the PKCS#11 token");
      }
      if (const auto old = custody_.Get(); old && old->token) {
        ANS_TRY(old->token->Reconfigure(*wanted));
        custody->token = old->token;
      } else {
        custody->token = ANS_TRY(Token::Open(*wanted));
      }
    }
    custody_.Set(std::move(custody));
    return {};
  }

  Result<int> Rewrap() override {
    const auto custody = custody_.Get();
    const MasterKey& current = custody->options.master_key;
    return database_.Transact([&](db::Tx& tx) -> Result<int> {
      int count = 0;
      for (const char* table : {"certs_keys", "certs_secrets"}) {
        for (const db::Row& row :
             tx.Query(fmt::format("SELECT id, master_key_id, wrapped FROM {} WHERE master_key_id "
                                  "<> $1 ORDER BY id FOR NO KEY UPDATE",
                                  table),
                      {current.id()})) {
          const std::string id = row["id"].text();
          const Secret secret(ANS_TRY(custody->Unwrap(row)));
          const std::string wrapped = ANS_TRY(current.Wrap(secret.bytes(), id));
          tx.Exec(
              fmt::format("UPDATE {} SET master_key_id = $2, wrapped = $3 WHERE id = $1", table),
              {id, current.id(), db::Bytes{wrapped}});
          ++count;
        }
      }
      return count;
    });
  }

  Result<std::vector<MasterKeyUse>> MasterKeys() override {
    const auto custody = custody_.Get();
    std::map<std::string, std::int64_t> counts = {{custody->options.master_key.id(), 0}};
    for (const MasterKey& key : custody->options.other_master_keys) counts[key.id()] = 0;
    for (const db::Row& row : ANS_TRY(CountKeys())) {
      if (!row[0].null()) counts[row[0].text()] = row[1].integer();
    }
    std::vector<MasterKeyUse> uses;
    uses.reserve(counts.size());
    for (const auto& [id, keys] : counts) {
      uses.push_back({id, keys, id == custody->options.master_key.id(),
                      custody->FindMasterKey(id) != nullptr});
    }
    return uses;
  }

 private:
  Result<db::Rows> CountKeys() {
    return database_.Query(
        "SELECT master_key_id, count(*) FROM (SELECT master_key_id FROM certs_keys "
        "UNION ALL SELECT master_key_id FROM certs_secrets) wrapped GROUP BY 1");
  }

  Status CheckStoredKeys(const Custody& custody) {
    for (const db::Row& row : ANS_TRY(CountKeys())) {
      if (row[0].null() && !custody.options.token) {
        return Invalid(fmt::format(
            "{} stored key(s) are in a PKCS#11 token, but none is configured", row[1].integer()));
      }
      if (!row[0].null() && custody.FindMasterKey(row[0].text()) == nullptr) {
        return Invalid(fmt::format(
            "wrong master key: {} stored key(s) need the master key with the id {}, and the "
            "configured one has the id {}",
            row[1].integer(), row[0].text(), custody.options.master_key.id()));
      }
    }
    return {};
  }

  Result<StoredKey> StoreWrapped(db::Tx& tx, const Custody& custody, KeyPurpose purpose,
                                 const PrivateKey& key) {
    const MasterKey& master = custody.options.master_key;
    const std::string id = NewUuid();
    const Secret secret(key.der());
    const std::string wrapped = ANS_TRY(master.Wrap(secret.bytes(), id));
    return Store(tx, purpose, {id, std::make_shared<PrivateKey>(key)}, master.id(),
                 db::Bytes{wrapped});
  }

  // The token has no transactions: a rollback leaves an unused key in it.
  StoredKey StoreTokenKey(db::Tx& tx, const Custody& custody, KeyPurpose purpose,
                          const std::string& id, const PublicKey& key) {
    SignerPtr signer = TokenSigner(custody.token, id, key);
    return Store(tx, purpose, {id, std::move(signer)}, std::nullopt, std::nullopt);
  }

  StoredKey Store(db::Tx& tx, KeyPurpose purpose, StoredKey key, const db::Param& master_key_id,
                  const db::Param& wrapped) {
    tx.Exec(
        "INSERT INTO certs_keys (id, purpose, public_key, master_key_id, wrapped, created_at) "
        "VALUES ($1, $2, $3, $4, $5, $6)",
        {key.id, KeyPurposeName(purpose), db::Bytes{key.signer->public_key().der()}, master_key_id,
         wrapped, clock_.Now()});
    return key;
  }

  db::Database& database_;
  const Clock& clock_;
  std::mutex reconfiguring_;
  async::Latest<const Custody> custody_;
  Cache<SignerPtr> signers_;
  Cache<PublicKey> public_keys_;
};

}  // namespace

std::string_view KeyPurposeName(KeyPurpose purpose) {
  return kPurposeNames.at(static_cast<std::size_t>(purpose));
}

Result<KeyPurpose> ParseKeyPurpose(std::string_view name) {
  for (std::size_t i = 0; i < kPurposeNames.size(); ++i) {
    if (EqualsIgnoreCase(name, kPurposeNames.at(i))) return static_cast<KeyPurpose>(i);
  }
  return Invalid(fmt::format("{} is not one of {}", Quote(name), fmt::join(kPurposeNames, ", ")));
}

Result<std::unique_ptr<KeyStore>> KeyStore::Open(db::Database& database, const Clock& clock,
                                                 KeyStoreOptions options) {
  std::unique_ptr<KeyStore> store = std::make_unique<DatabaseKeyStore>(database, clock);
  ANS_TRY(store->Reconfigure(std::move(options)));
  return store;
}

}  // namespace ans::certs
