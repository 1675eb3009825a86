#pragma once
#include <cstdint>
#include <mutex>

#include "base/db/database.h"
#include "tlog/log.h"

namespace ans::tlog {

// The log keys and badge keys. Thread-safe.
class Keyring {
 public:
  Keyring(db::Database& database, certs::KeyStore& key_store, const LogOptions& options)
      : database_(database), key_store_(key_store), options_(options) {}

  // The keys of that version, or of a later one. From memory after the first time.
  Result<KeysPtr> AtLeast(std::int64_t tree_version);
  Result<KeysPtr> AtLeast(db::Tx& tx, std::int64_t tree_version);
  // Makes and stores the keys that follow `previous`, which is null for the first. Needs LockLog.
  Result<KeysPtr> Create(db::Tx& tx, const Keys* previous, Time now);

 private:
  KeysPtr Cached(std::int64_t tree_version);
  Result<KeysPtr> LoadNewest(db::Tx& tx);

  db::Database& database_;
  certs::KeyStore& key_store_;
  const LogOptions& options_;
  std::mutex mutex_;
  KeysPtr cached_;
};

}  // namespace ans::tlog
