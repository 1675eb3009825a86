#pragma once
#include <cstdint>
#include <memory>
#include <optional>
#include <set>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "base/clock.h"
#include "base/db/database.h"
#include "base/embedded.h"
#include "certs/custody/master_key.h"
#include "certs/signer.h"

namespace ans::certs {

std::span<const EmbeddedFile> MigrationFiles();

enum class KeyPurpose : std::uint8_t {
  kRoot,
  kIntermediate,
  kLog,
  kBadge,
  kProducer,
  kAcme,
  kBundle,
  kPlatform,
  kMonitor,
};
// "root", "intermediate" and so on.
std::string_view KeyPurposeName(KeyPurpose purpose);
Result<KeyPurpose> ParseKeyPurpose(std::string_view name);

// A PKCS#11 token. It holds P-256 and P-384 keys.
struct TokenOptions {
  std::string module;  // path of the vendor's library
  std::string label;
  std::string pin;
  std::set<KeyPurpose> purposes;  // new keys for these go into the token
};

struct KeyStoreOptions {
  MasterKey master_key;                      // wraps new keys
  std::vector<MasterKey> other_master_keys;  // only unwrap: the previous ones, or the next
  std::optional<TokenOptions> token;
};

struct StoredKey {
  std::string id;  // a UUID
  SignerPtr signer;
};

struct KeyInfo {
  std::string id;
  KeyPurpose purpose;
  PublicKey public_key;
  Time created_at;
  std::optional<std::string> master_key_id;  // none for a key in the token
};

struct MasterKeyUse {
  std::string master_key_id;
  std::int64_t keys = 0;  // how many it wraps
  bool current = false;
  bool configured = false;
};

// The registry's own private keys, in the table certs_keys. Thread-safe. Nothing here parks the
// fiber. Inside a transaction use only the calls that take one. An unknown id is kNotFound.
class KeyStore {
 public:
  // Fails, naming the cause, if a stored key needs a master key or a token that is not given, or
  // the token refuses the PIN. A token that is merely down is tried again at each use.
  static Result<std::unique_ptr<KeyStore>> Open(db::Database& database, const Clock& clock,
                                                KeyStoreOptions options);
  virtual ~KeyStore() = default;

  // The key exists if and only if `tx` commits; its signer works at once.
  virtual Result<StoredKey> Create(db::Tx& tx, KeyPurpose purpose,
                                   KeyType type = KeyType::kP256) = 0;
  // A key that is already stored for this purpose keeps its id; for another it is kConflict.
  virtual Result<StoredKey> Import(db::Tx& tx, KeyPurpose purpose, const PrivateKey& key) = 0;
  // For a key that will never be used again. An unknown id is no error.
  virtual void Destroy(db::Tx& tx, std::string_view id) = 0;

  // Cached: only the first call for an id reads the database.
  virtual Result<SignerPtr> Load(std::string_view id) = 0;
  virtual Result<SignerPtr> Load(db::Tx& tx, std::string_view id) = 0;
  // Cached too, and needs neither master key nor token.
  virtual Result<PublicKey> PublicKeyOf(std::string_view id) = 0;
  virtual Result<PublicKey> PublicKeyOf(db::Tx& tx, std::string_view id) = 0;
  // Oldest first.
  virtual Result<std::vector<KeyInfo>> List() = 0;

  // Other secrets, such as tokens, wrapped like the keys and counted with them. `name` is the
  // caller's to choose, and a second secret replaces the first.
  virtual Status KeepSecret(db::Tx& tx, const std::string& name, std::string_view secret) = 0;
  virtual Result<std::string> LoadSecret(db::Tx& tx, const std::string& name) = 0;
  virtual void DestroySecret(db::Tx& tx, const std::string& name) = 0;

  // Checks as Open does. On failure the old options stay.
  virtual Status Reconfigure(KeyStoreOptions options) = 0;
  // Wraps every key under the current master key, and returns how many were not yet.
  virtual Result<int> Rewrap() = 0;
  // Every master key that is configured or wraps a key.
  virtual Result<std::vector<MasterKeyUse>> MasterKeys() = 0;
};

}  // namespace ans::certs
