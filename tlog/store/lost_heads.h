#pragma once
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "base/db/database.h"
#include "tlog/proof/head.h"
#include "tlog/proof/keys.h"
#include "tlog/store/heads.h"

// How one instance tells all the others that the database is behind the log that was published.
namespace ans::tlog {

// Notified of each new head, and of each change made here.
inline constexpr const char* kHeadChannel = "tlog_head";

struct LostHead {
  Checkpoint checkpoint;
  std::int64_t tree_version = 0;
  std::string found_by;  // an ra_id
  Time found_at;
};

// The keys of the log that the database holds, if it holds one.
Result<std::optional<KeySet>> StoredKeys(db::Tx& tx);

// Those on record under `origin`, the largest first.
std::vector<LostHead> LoadLostHeads(db::Tx& tx, std::string_view origin);
// Those of them that the log of `snapshot` still lacks.
Result<std::vector<LostHead>> StillLost(db::Tx& tx, const Snapshot& snapshot,
                                        std::string_view origin);

// Fails (DATABASE_RESTORED) if the log of `snapshot` lacks a head on record, or `published`, which
// may be null. That one is then put on record too, if there is a `finder`.
Status CheckNoneLost(db::Tx& tx, const Snapshot& snapshot, std::string_view origin,
                     const TreeHead* published, std::optional<std::string_view> finder);

// Between these two, Log::CheckCurrent fails on every instance. The second also takes the heads
// that are no longer lost off the record.
void BeginRecovery(db::Tx& tx);
Status EndRecovery(db::Tx& tx, std::string_view origin);

}  // namespace ans::tlog
