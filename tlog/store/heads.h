#pragma once
#include <cstdint>
#include <optional>
#include <string_view>
#include <vector>

#include "base/db/database.h"
#include "tlog/entry.h"

// The table of tree heads.
namespace ans::tlog {

// The log as one statement saw it.
struct Snapshot {
  HeadPtr head;  // null before the log is initialized
  std::int64_t keys_version = 0;
  // See tlog/store/lost_heads.h.
  bool has_lost_heads = false;
  bool recovering = false;
};

Snapshot LoadSnapshot(db::Tx& tx, std::string_view origin);

// Signs and stores the head of `tree`, which follows `previous` unless it is the first.
Result<HeadPtr> AppendHead(db::Tx& tx, const Keys& keys, const Head* previous, const Frontier& tree,
                           Time now);

// Batch ids, both included.
struct BatchRange {
  std::int64_t first = 0;
  std::int64_t last = -1;
};

// Ids, sizes and times all rise together, so the heads that match a query are one range.
BatchRange FindBatches(db::Tx& tx, const HeadQuery& query);
// A recovery leaves a gap in the ids, so a range may hold fewer heads than it spans.
std::vector<Head> LoadHeads(db::Tx& tx, std::string_view origin, BatchRange range,
                            std::int64_t limit = kMaxTreeSize, bool newest_first = false);

}  // namespace ans::tlog
