#include "tlog/store/tree_store.h"

#include <fmt/format.h>

#include <algorithm>
#include <unordered_map>

namespace ans::tlog {
namespace {

// Odd, so that the nodes of one level, which are a power of two apart, spread over the slots.
constexpr std::size_t kPageSlots = 1021;
constexpr std::size_t kLowestSlots = 4093;
constexpr int kLowestLevels = 6;

// Numbers the nodes from left to right, so that neighbours never compete for a slot.
std::int64_t PositionOf(Node node) { return (((2 * node.index) + 1) << node.level) - 1; }

}  // namespace

Failure EntryMissing(std::int64_t sequence_number) {
  return Fail(ErrorKind::kUnavailable, "ENTRY_MISSING",
              fmt::format("sealed entry {} is missing from the database", sequence_number));
}

Result<std::vector<std::string>> LoadHashes(db::Tx& tx, const std::vector<Node>& nodes) {
  std::vector<std::int64_t> leaves(nodes.size());
  std::ranges::transform(nodes, leaves.begin(), &Node::last_leaf);
  std::unordered_map<std::int64_t, std::string> rows;
  for (const db::Row& row :
       tx.Query("SELECT sequence_number, hashes FROM tlog_hashes WHERE sequence_number = ANY($1)",
                {leaves})) {
    rows[row[0].integer()] = row[1].bytes();
  }
  std::vector<std::string> hashes;
  for (const Node& node : nodes) {
    const std::string& row = rows[node.last_leaf()];
    const std::size_t offset = node.level * kHashBytes;
    if (row.size() < offset + kHashBytes) return EntryMissing(node.last_leaf());
    hashes.push_back(row.substr(offset, kHashBytes));
  }
  return hashes;
}

TreeStore::TreeStore(db::Database& database, std::size_t cache_bytes)
    : database_(database),
      lowest_(std::min(kLowestSlots, (cache_bytes / sizeof(Slot)) | 1)),
      pages_((cache_bytes / sizeof(Slot) / kPageSlots) | 1) {}

TreeStore::Slot& TreeStore::SlotOf(Node node) {
  auto place = static_cast<std::size_t>(PositionOf(node));
  if (node.level < kLowestLevels) return lowest_[place % lowest_.size()];
  place >>= kLowestLevels;
  std::vector<Slot>& page = pages_[place / kPageSlots % pages_.size()];
  page.resize(kPageSlots);
  return page[place % kPageSlots];
}

void TreeStore::Put(Node node, std::string_view hash) {
  Slot& slot = SlotOf(node);
  slot.position = PositionOf(node);
  hash.copy(slot.hash.data(), kHashBytes);
}

void TreeStore::Remember(std::int64_t first, const std::vector<std::string>& rows) {
  const std::lock_guard lock(mutex_);
  for (const std::string_view row : rows) {
    for (Node node{0, first++}; node.level * kHashBytes < row.size();
         node = {node.level + 1, node.index / 2}) {
      Put(node, row.substr(node.level * kHashBytes));
    }
  }
}

Result<std::vector<std::string>> TreeStore::NodeHashes(db::Tx* tx, const std::vector<Node>& nodes) {
  std::vector<std::string> hashes(nodes.size());
  std::vector<Node> missing;
  std::unique_lock lock(mutex_);
  for (std::size_t i = 0; i < nodes.size(); ++i) {
    const Slot& slot = SlotOf(nodes[i]);
    if (slot.position == PositionOf(nodes[i])) {
      hashes[i].assign(slot.hash.data(), kHashBytes);
    } else {
      missing.push_back(nodes[i]);
    }
  }
  if (missing.empty()) return hashes;

  lock.unlock();
  const auto load = [&](db::Tx& reader) { return LoadHashes(reader, missing); };
  std::vector<std::string> loaded = ANS_TRY(tx != nullptr ? load(*tx) : database_.Read(load));
  lock.lock();
  auto next = loaded.begin();
  for (std::size_t i = 0; i < nodes.size(); ++i) {
    if (!hashes[i].empty()) continue;
    hashes[i] = std::move(*next++);
    Put(nodes[i], hashes[i]);
  }
  return hashes;
}

Result<Path> TreeStore::Hashes(const std::vector<Subtree>& subtrees) {
  std::vector<Node> nodes;
  std::vector<std::size_t> counts;
  for (const Subtree& subtree : subtrees) {
    const std::vector<Node> parts = subtree.Nodes();
    nodes.insert(nodes.end(), parts.begin(), parts.end());
    counts.push_back(parts.size());
  }
  const std::vector<std::string> hashes = ANS_TRY(NodeHashes(nullptr, nodes));
  Path path;
  std::span rest(hashes);
  for (const std::size_t count : counts) {
    path.push_back(Fold(rest.first(count)));
    rest = rest.subspan(count);
  }
  return path;
}

Result<Frontier> TreeStore::FrontierAt(db::Tx& tx, std::int64_t tree_size) {
  return Frontier(tree_size, ANS_TRY(NodeHashes(&tx, Subtree{0, tree_size}.Nodes())));
}

}  // namespace ans::tlog
