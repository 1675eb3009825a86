#include "tlog/store/inspection.h"

#include <fmt/format.h>

#include <algorithm>
#include <map>
#include <nlohmann/json.hpp>

#include "tlog/proof/merkle.h"
#include "tlog/proof/tile.h"
#include "tlog/store/heads.h"
#include "tlog/store/tree_store.h"

namespace ans::tlog {
namespace {

// `roots` has the root at each size past `first` that was reached.
std::optional<Finding> InspectHeads(db::Tx& tx, const KeySet& keys, std::int64_t first,
                                    const std::map<std::int64_t, std::string>& roots) {
  if (roots.empty()) return std::nullopt;
  BatchRange range = FindBatches(tx, {.min_size = first + 1, .max_size = roots.rbegin()->first});
  // The head before them may not have the id before theirs: a recovery leaves a gap.
  range.first = FindBatches(tx, {.max_size = first}).last;
  const Head* previous = nullptr;
  for (const std::vector<Head> heads = LoadHeads(tx, keys.origin(), range);
       const Head& head : heads) {
    const Head* before = std::exchange(previous, &head);
    if (head.tree_size <= first) continue;
    const auto fault = [&](const char* code, std::string_view cause) {
      return Finding{code, fmt::format("the head of size {} {}", head.tree_size, cause)};
    };
    if (const auto good = TreeHead::Verify(head.ToJson(), keys); !good) {
      return fault("BAD_HEAD", "is not properly signed: " + good.error().message);
    }
    if (!roots.contains(head.tree_size) || head.root_hash != roots.at(head.tree_size)) {
      return fault("FORK", "is not that of the log's entries");
    }
    if (before == nullptr || before->tree_size != head.previous_size ||
        before->root_hash != head.previous_root_hash) {
      return fault("BAD_HEAD", "follows one that is missing or altered");
    }
  }
  return std::nullopt;
}

}  // namespace

Inspection Inspect(db::Tx& tx, const KeySet& keys, std::int64_t first, std::int64_t tree_size) {
  const std::int64_t end = std::min(first + kTileWidth, tree_size);
  if (first >= end) return {first};
  const auto edge = first == 0 ? Result<Path>(Path()) : LoadHashes(tx, Subtree{0, first}.Nodes());
  if (!edge) return {first, Finding{"MISSING_ENTRY", edge.error().message}};
  Frontier tree(first, *edge);
  std::map<std::int64_t, std::string> roots;
  for (const db::Row& row : tx.Query(
           "SELECT sequence_number, leaf, leaf_hash, hashes FROM tlog_entries JOIN tlog_hashes "
           "USING (sequence_number) WHERE sequence_number >= $1 AND sequence_number < $2 "
           "AND tlog_hashes.sequence_number >= $1 AND tlog_hashes.sequence_number < $2 "
           "ORDER BY sequence_number",
           {first, end})) {
    const std::int64_t index = tree.size();
    if (row[0].integer() != index) break;
    const std::string hash = LeafHash(row[1].bytes());
    if (hash != row[2].bytes() || tree.Append(hash) != row[3].bytes()) {
      return {index,
              Finding{"BAD_ENTRY", fmt::format("entry {} does not give its hashes", index), index}};
    }
    roots[tree.size()] = tree.Root();
  }
  if (const std::int64_t index = tree.size(); index < end) {
    return {index, Finding{"MISSING_ENTRY", fmt::format("entry {} is missing", index), index}};
  }
  return {end, InspectHeads(tx, keys, first, roots)};
}

}  // namespace ans::tlog
