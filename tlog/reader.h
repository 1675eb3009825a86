#pragma once
#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "base/db/listener.h"
#include "tlog/entry.h"

namespace ans::db {
class Database;
}

namespace ans::tlog {

class HeadTracker;
class TreeStore;
struct Snapshot;

// Reads the log, never past the head that this instance has published. It sees this instance's
// appends at once and others' when their NOTIFY arrives. Thread-safe. Any call may use the
// database or wait, so make none inside a transaction.
class Reader {
 public:
  Reader(db::Database& database, HeadTracker& tracker, TreeStore& tree, std::string registrar_id,
         std::size_t cache_bytes);
  ~Reader();

  // From memory, unless the head has moved.
  Result<HeadPtr> CurrentHead();
  // The current head, looking in the database if it is smaller than `tree_size`. It may still be.
  Result<HeadPtr> HeadCovering(std::int64_t tree_size);
  // kNotFound if there is none.
  Result<Head> Batch(std::int64_t batch_id);
  Result<std::vector<Head>> Heads(const HeadQuery& query);
  // How many there are, whatever the offset and limit.
  Result<std::int64_t> CountHeads(const HeadQuery& query);

  // The newest entry of one of our own registrar's agents, under the current head; or kNotFound.
  // From memory if it was asked for before: `entry` then stays the same pointer until it changes.
  Result<ProvenEntry> Newest(std::string_view agent_id);
  Result<EntryPage> Entries(const EntryQuery& query);
  Result<ProvenEntry> Prove(Entry entry, HeadPtr head);
  // The sequence number; or kNotFound.
  Result<std::int64_t> FindLeafHash(std::string_view leaf_hash);
  // Exactly those leaves, or the error ENTRY_MISSING. At most 256.
  Result<std::vector<std::string>> Leaves(std::int64_t first, std::int64_t count);

  // Sizes and indexes out of range are kInvalid.
  Result<Path> InclusionProof(std::int64_t leaf_index, std::int64_t tree_size);
  Result<Path> ConsistencyProof(std::int64_t first, std::int64_t second);
  // The nodes must be within a published head.
  Result<std::vector<std::string>> Hashes(const std::vector<Node>& nodes);

  // Called after the current head has changed, on any thread. It must be quick and never wait.
  [[nodiscard]] db::Subscription OnHead(std::function<void()> callback);

 private:
  class NewestCache;
  Result<ProvenEntry> NewestUnder(const std::string& agent_id, const Snapshot& snapshot);
  Result<EntryPage> EntriesUnder(EntryQuery query, HeadPtr head);
  Status CheckSize(std::string_view name, std::int64_t tree_size);

  db::Database& database_;
  HeadTracker& tracker_;
  TreeStore& tree_;
  std::string registrar_id_;
  std::unique_ptr<NewestCache> newest_;
};

}  // namespace ans::tlog
