#pragma once
#include <cstdint>
#include <map>
#include <memory>
#include <mutex>
#include <string>

#include "base/db/database.h"
#include "certs/key.h"
#include "tlog/log.h"

namespace ans::tlog {

struct ProducerKey {
  std::string ra_id;
  std::string registrar_id;
  certs::PublicKey key;
  Time valid_from;
  Time expires_at;
  bool revoked = false;
};

// Binds for good. Fails if `ra_id` is bound to another registrar.
Status BindProducer(db::Tx& tx, std::string_view ra_id, std::string_view registrar_id);

// Producer keys as submissions need them. Answers are at least as new as the `keys_version` that
// is given, and come from memory until it rises. Thread-safe.
class ProducerKeys {
 public:
  ProducerKeys(db::Database& database, certs::KeyStore& key_store, const Clock& clock,
               const LogOptions& options)
      : database_(database), key_store_(key_store), clock_(clock), options_(options) {}

  // Null if there is none.
  Result<std::shared_ptr<const ProducerKey>> Find(const std::string& key_id,
                                                  std::int64_t keys_version);

  // The key that one of our own instances signs with. A new one is made if the last is revoked or
  // has less than the overlap to live. The first form is for holders of LockLog.
  Result<SigningKey> OwnKey(db::Tx& tx, const std::string& ra_id);
  Result<SigningKey> OwnKey(const std::string& ra_id, std::int64_t keys_version);
  // What the second form last gave for this instance. Never waits.
  Result<SigningKey> LastOwnKey() const;

 private:
  struct Own {
    SigningKey key;
    Time replace_at;
    std::int64_t keys_version = 0;
  };
  Result<std::optional<Own>> FindOwn(db::Tx& tx, const std::string& ra_id);
  Result<Own> FindOrCreateOwn(db::Tx& tx, const std::string& ra_id);

  db::Database& database_;
  certs::KeyStore& key_store_;
  const Clock& clock_;
  const LogOptions& options_;

  mutable std::mutex mutex_;
  std::int64_t keys_version_ = 0;  // of `known_`
  std::map<std::string, std::shared_ptr<const ProducerKey>> known_;
  std::map<std::string, Own> own_;
};

}  // namespace ans::tlog
