#pragma once
#include <cstdint>
#include <filesystem>
#include <map>
#include <string>

#include "base/db/database.h"
#include "tlog/log.h"

// Ways on for a log whose database was restored from an older backup. No instance may be running.
namespace ans::tlog {

struct RecoveryOptions {
  std::filesystem::path copy;  // as in tlog/recovery/copy.h; needed unless `new_origin` is set
  // Gives up the old log, and seals all its events that are left again, in their order, under the
  // origin of LogOptions and new keys.
  bool new_origin = false;
  // Goes on even if there is no head file to show that the copy is complete.
  bool without_head_file = false;
};

struct Recovery {
  // The entries that were taken from the copy are those from `first` up to, but without, `end`.
  std::int64_t first = 0;
  std::int64_t end = 0;
  // How many notices of each kind among them tell of changes that the database still lacks.
  std::map<std::string, std::int64_t> lost_changes;
};

// All of it happens in `tx`. It refuses whatever could make the log sign two histories.
Result<Recovery> Recover(db::Tx& tx, db::Database& database, certs::KeyStore& key_store,
                         const Clock& clock, const LogOptions& options,
                         const RecoveryOptions& recovery);

// Renames a head file that is another origin's. Call it once a new origin has committed.
Status SetAsideOldHeadFile(const LogOptions& options);

}  // namespace ans::tlog
