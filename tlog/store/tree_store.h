#pragma once
#include <array>
#include <cstdint>
#include <mutex>
#include <string>
#include <vector>

#include "base/db/database.h"
#include "tlog/proof/merkle.h"

namespace ans::tlog {

// From the database alone, in one statement. Fails (ENTRY_MISSING) if a node is not there.
Result<std::vector<std::string>> LoadHashes(db::Tx& tx, const std::vector<Node>& nodes);

// The error for a sealed row that is gone.
Failure EntryMissing(std::int64_t sequence_number);

// The tree's stored hashes, behind a cache of fixed size. It holds the upper levels, and of the
// lowest only recent nodes: those that a proof needs are in neighbouring rows. So a proof costs one
// small read, whatever the size of the log. Thread-safe.
class TreeStore {
 public:
  TreeStore(db::Database& database, std::size_t cache_bytes);

  // The hash of each subtree. Uses at most one statement.
  Result<Path> Hashes(const std::vector<Subtree>& subtrees);
  Result<Frontier> FrontierAt(db::Tx& tx, std::int64_t tree_size);
  // Caches rows of tlog_hashes, the first of which is leaf `first`'s. They must have committed.
  void Remember(std::int64_t first, const std::vector<std::string>& rows);

 private:
  struct Slot {
    std::int64_t position = -1;
    std::array<char, kHashBytes> hash{};
  };
  // Reads what the cache lacks through `tx`, or on its own if that is null.
  Result<std::vector<std::string>> NodeHashes(db::Tx* tx, const std::vector<Node>& nodes);
  Slot& SlotOf(Node node);
  void Put(Node node, std::string_view hash);

  db::Database& database_;
  std::mutex mutex_;
  std::vector<Slot> lowest_;
  std::vector<std::vector<Slot>> pages_;  // each is allocated on first use
};

}  // namespace ans::tlog
