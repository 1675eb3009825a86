#include "tlog/reader.h"

#include <fmt/format.h>

#include <algorithm>
#include <nlohmann/json.hpp>
#include <unordered_map>

#include "base/digest.h"
#include "base/random.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "tlog/store/head_tracker.h"
#include "tlog/store/tree_store.h"

namespace ans::tlog {
namespace {

constexpr std::int64_t kMaxPageBytes = std::int64_t{4} << 20;

// Each set of conditions is a statement of its own, so that its plan can use the right index.
std::string EntriesSql(const EntryQuery& query) {
  const std::string_view direction = query.newest_first ? "DESC" : "ASC";
  std::string range = "sequence_number BETWEEN $1 AND $2";
  std::string order = fmt::format("sequence_number {}", direction);
  std::string conditions;
  int number = 5;
  bool indexed = false;
  const auto add = [&](const std::optional<std::string>& value, std::string_view column,
                       bool few_values = false) {
    ++number;
    if (!value) {
      conditions += fmt::format(" AND ${}::text IS NULL", number);
    } else if (std::exchange(indexed, true) || !few_values) {
      conditions += fmt::format(" AND {} = ${}", column, number);
    } else {
      // Given `=`, the planner expects a match in every few rows, and walks the whole log for a
      // rare value. This form leaves it only the column's own index.
      range =
          fmt::format("({0}, sequence_number) BETWEEN (${1}, $1) AND (${1}, $2)", column, number);
      order = fmt::format("{} {}, {}", column, direction, order);
    }
  };
  add(query.agent_id, "agent_id");
  add(query.ans_name,
      query.ans_name.value_or("").starts_with("ans://") ? "short_name" : "ans_name");
  add(query.host, "host");
  add(query.log_id, "log_id");
  add(query.producer_key_id, "producer_key_id", true);
  add(query.ra_id, "ra_id", true);
  add(query.registrar_id, "registrar_id");
  if (query.only_agents) conditions += " AND agent_id IS NOT NULL";
  return fmt::format(
      "SELECT sequence_number, CASE WHEN sum(length(leaf)) OVER (ORDER BY sequence_number {0}) "
      "<= $5 THEN leaf END, leaf_hash, log_id, producer_key_id, EXISTS (SELECT "
      "FROM tlog_producer_keys WHERE key_id = producer_key_id AND revoked_at IS NOT NULL), "
      "producer_key_id IN (SELECT key_id FROM tlog_compromised_keys) "
      "FROM (SELECT * FROM tlog_entries WHERE {1}{2} ORDER BY {3} OFFSET $3 LIMIT $4) page "
      "ORDER BY sequence_number {0}",
      direction, range, conditions, order);
}

// Spells the conditions as they are stored. False if no entry can match them.
bool Normalize(EntryQuery& query) {
  for (auto* name : {&query.agent_id, &query.log_id, &query.ans_name, &query.host}) {
    if (*name) *name = Lower(**name);
    if (*name && (*name)->ends_with('.')) (*name)->pop_back();
    if (*name && ((*name)->contains('\0') || !IsUtf8(**name))) return false;
  }
  const auto holds = [](const std::optional<std::string>& value, bool (*is)(std::string_view)) {
    return !value || is(*value);
  };
  return holds(query.agent_id, IsUuid) && holds(query.log_id, IsUuid) &&
         holds(query.ra_id, IsIdentifier) && holds(query.producer_key_id, IsIdentifier) &&
         holds(query.registrar_id, IsIdentifier) && query.first <= query.last;
}

}  // namespace

Json ProvenEntry::ProofJson() const {
  return {{"leaf_index", entry->sequence_number},
          {"tree_size", head->tree_size},
          {"tree_version", head->tree_version},
          {"path", PathJson(path)},
          {"root_hash", FormatDigest(head->root_hash)},
          {"root_signature", head->root_signature},
          {"tree_head", head->ToJson()}};
}

// The newest entries of the agents that are asked for most, as of one tree size.
class Reader::NewestCache {
 public:
  using EntryPtr = std::shared_ptr<const Entry>;
  explicit NewestCache(std::size_t max_bytes) : max_bytes_(max_bytes) {}

  // Forgets the agents that have had entries since.
  Status Advance(db::Database& database, const Snapshot& snapshot) {
    constexpr std::int64_t kMaxGap = 10000;
    const std::int64_t size = snapshot.head->tree_size;
    std::unique_lock lock(mutex_);
    if (size <= tree_size_) return {};
    // A change to keys may have flagged any entry.
    if (snapshot.keys_version != keys_version_ || size - tree_size_ > kMaxGap) {
      young_.clear();
      old_.clear();
    } else if (!young_.empty() || !old_.empty()) {
      const std::int64_t from = tree_size_;
      lock.unlock();
      const db::Rows rows = ANS_TRY(
          database.Query("SELECT agent_id FROM tlog_entries WHERE sequence_number >= $1 AND "
                         "sequence_number < $2 AND agent_id IS NOT NULL",
                         {from, size}));
      lock.lock();
      if (size <= tree_size_) return {};
      for (const db::Row& row : rows) {
        young_.erase(row[0].text());
        old_.erase(row[0].text());
      }
    }
    tree_size_ = size;
    keys_version_ = snapshot.keys_version;
    return {};
  }

  EntryPtr Find(const std::string& agent_id, std::int64_t tree_size) {
    const std::lock_guard lock(mutex_);
    EntryPtr entry;
    if (const auto found = young_.find(agent_id); found != young_.end()) {
      entry = found->second;
    } else if (auto aged = old_.extract(agent_id)) {
      entry = aged.mapped();
      Keep(agent_id, entry);
    }
    return entry && entry->sequence_number < tree_size ? entry : nullptr;
  }

  void Add(const std::string& agent_id, const EntryPtr& entry, std::int64_t tree_size) {
    const std::lock_guard lock(mutex_);
    if (tree_size == tree_size_) Keep(agent_id, entry);
  }

 private:
  void Keep(const std::string& agent_id, const EntryPtr& entry) {
    constexpr std::size_t kOverheadBytes = 512;
    young_bytes_ += entry->leaf.size() + kOverheadBytes;
    if (young_bytes_ > max_bytes_ / 2) {
      old_ = std::exchange(young_, {});
      young_bytes_ = 0;
    }
    young_.emplace(agent_id, entry);
  }

  const std::size_t max_bytes_;
  std::mutex mutex_;
  std::int64_t tree_size_ = 0;
  std::int64_t keys_version_ = 0;
  // Two generations: what is not asked for during a whole one is dropped.
  std::unordered_map<std::string, EntryPtr> young_;
  std::unordered_map<std::string, EntryPtr> old_;
  std::size_t young_bytes_ = 0;
};

Reader::Reader(db::Database& database, HeadTracker& tracker, TreeStore& tree,
               std::string registrar_id, std::size_t cache_bytes)
    : database_(database),
      tracker_(tracker),
      tree_(tree),
      registrar_id_(std::move(registrar_id)),
      newest_(std::make_unique<NewestCache>(cache_bytes)) {}

Reader::~Reader() = default;

Result<HeadPtr> Reader::CurrentHead() { return ANS_TRY(tracker_.Current()).head; }

Result<HeadPtr> Reader::HeadCovering(std::int64_t tree_size) {
  HeadPtr head = ANS_TRY(CurrentHead());
  if (head->tree_size >= tree_size) return head;
  return ANS_TRY(tracker_.Refresh()).head;
}

Result<Head> Reader::Batch(std::int64_t batch_id) {
  HeadPtr head = ANS_TRY(CurrentHead());
  if (batch_id > head->batch_id) head = ANS_TRY(tracker_.Refresh()).head;
  return database_.Read([&](db::Tx& tx) -> Result<Head> {
    auto heads = LoadHeads(tx, head->origin, {batch_id, std::min(batch_id, head->batch_id)});
    if (heads.empty()) return NotFound(fmt::format("there is no batch {}", batch_id));
    return std::move(heads.front());
  });
}

Result<std::vector<Head>> Reader::Heads(const HeadQuery& query) {
  const HeadPtr head = ANS_TRY(CurrentHead());
  return database_.Read([&](db::Tx& tx) -> Result<std::vector<Head>> {
    BatchRange range = FindBatches(tx, query);
    range.last = std::min(range.last, head->batch_id);
    const std::int64_t offset = std::clamp<std::int64_t>(query.offset, 0, kMaxTreeSize);
    if (query.newest_first) {
      range.last -= offset;
    } else {
      range.first += offset;
    }
    return LoadHeads(tx, head->origin, range, query.limit, query.newest_first);
  });
}

Result<std::int64_t> Reader::CountHeads(const HeadQuery& query) {
  const HeadPtr head = ANS_TRY(CurrentHead());
  return database_.Read([&](db::Tx& tx) -> Result<std::int64_t> {
    const BatchRange range = FindBatches(tx, query);
    return std::max<std::int64_t>(0, std::min(range.last, head->batch_id) - range.first + 1);
  });
}

Result<ProvenEntry> Reader::Newest(std::string_view agent_id) {
  const std::string id = Lower(agent_id);
  const Snapshot known = ANS_TRY(tracker_.Current());
  Result<ProvenEntry> found = NewestUnder(id, known);
  if (found || found.error().kind != ErrorKind::kNotFound || !IsUuid(id)) return found;
  // Another instance may have sealed it a moment ago.
  const Snapshot latest = ANS_TRY(tracker_.Refresh());
  return latest.head == known.head ? found : NewestUnder(id, latest);
}

Result<ProvenEntry> Reader::NewestUnder(const std::string& agent_id, const Snapshot& snapshot) {
  const std::int64_t size = snapshot.head->tree_size;
  ANS_TRY(newest_->Advance(database_, snapshot));
  auto entry = newest_->Find(agent_id, size);
  if (!entry) {
    EntryPage page = ANS_TRY(
        EntriesUnder({.agent_id = agent_id, .newest_first = true, .limit = 1}, snapshot.head));
    if (page.entries.empty()) return NotFound("the log has no entry for agent " + Quote(agent_id));
    entry = std::make_shared<const Entry>(std::move(page.entries.front()));
    newest_->Add(agent_id, entry, size);
  }
  Path path = ANS_TRY(tree_.Hashes(InclusionSubtrees(entry->sequence_number, size)));
  return ProvenEntry{std::move(entry), std::move(path), snapshot.head};
}

Result<EntryPage> Reader::Entries(const EntryQuery& query) {
  return EntriesUnder(query, ANS_TRY(CurrentHead()));
}

Result<EntryPage> Reader::EntriesUnder(EntryQuery query, HeadPtr head) {
  query.last = std::min(query.last, head->tree_size - 1);
  if (!query.registrar_id && (query.agent_id || query.ans_name || query.host)) {
    query.registrar_id = registrar_id_;
  }
  EntryPage page{.head = std::move(head)};
  if (!Normalize(query)) return page;

  const db::Rows rows = ANS_TRY(database_.Query(
      EntriesSql(query), {query.first, query.last, query.offset, query.limit + 1, kMaxPageBytes,
                          query.agent_id, query.ans_name, query.host, query.log_id,
                          query.producer_key_id, query.ra_id, query.registrar_id}));
  for (const db::Row& row : rows) {
    page.more = row[1].null() || std::ssize(page.entries) == query.limit;
    if (page.more) break;
    page.entries.push_back({row[0].integer(), row[1].bytes(), row[2].bytes(), row[3].text(),
                            row[4].text(), row[5].boolean() || row[6].boolean(), row[6].boolean()});
  }
  return page;
}

Result<ProvenEntry> Reader::Prove(Entry entry, HeadPtr head) {
  Path path = ANS_TRY(InclusionProof(entry.sequence_number, head->tree_size));
  return ProvenEntry{std::make_shared<const Entry>(std::move(entry)), std::move(path),
                     std::move(head)};
}

Result<std::int64_t> Reader::FindLeafHash(std::string_view leaf_hash) {
  const db::Rows rows = ANS_TRY(database_.Query(
      "SELECT sequence_number FROM tlog_entries WHERE leaf_hash = $1", {db::Bytes{leaf_hash}}));
  if (rows.empty()) return NotFound("no entry has that leaf hash");
  return rows.front()[0].integer();
}

Result<std::vector<std::string>> Reader::Leaves(std::int64_t first, std::int64_t count) {
  ANS_TRY(CheckSize("end", first + count));
  const db::Rows rows = ANS_TRY(
      database_.Query("SELECT sequence_number, leaf FROM tlog_entries WHERE sequence_number >= $1 "
                      "AND sequence_number < $2 ORDER BY sequence_number",
                      {first, first + count}));
  std::vector<std::string> leaves;
  for (const db::Row& row : rows) {
    if (row[0].integer() != first + std::ssize(leaves)) break;
    leaves.push_back(row[1].bytes());
  }
  if (std::ssize(leaves) != count) return EntryMissing(first + std::ssize(leaves));
  return leaves;
}

Status Reader::CheckSize(std::string_view name, std::int64_t tree_size) {
  const HeadPtr head = ANS_TRY(HeadCovering(tree_size));
  if (tree_size <= head->tree_size) return {};
  return Invalid(fmt::format("{}: the log has only {} entries", name, head->tree_size));
}

Result<Path> Reader::InclusionProof(std::int64_t leaf_index, std::int64_t tree_size) {
  ANS_TRY(CheckSize("tree_size", tree_size));
  if (leaf_index < 0 || leaf_index >= tree_size) {
    return Invalid(fmt::format("leaf_index: is outside a tree of size {}", tree_size));
  }
  return tree_.Hashes(InclusionSubtrees(leaf_index, tree_size));
}

Result<Path> Reader::ConsistencyProof(std::int64_t first, std::int64_t second) {
  ANS_TRY(CheckSize("second", second));
  if (first < 1) return Invalid("first: must be at least 1, as an empty tree proves nothing");
  if (first > second) return Invalid("first: must not be larger than second");
  return tree_.Hashes(ConsistencySubtrees(first, second));
}

Result<std::vector<std::string>> Reader::Hashes(const std::vector<Node>& nodes) {
  // Past the cache, which a reader of whole tiles would only flush.
  return database_.Read([&](db::Tx& tx) { return LoadHashes(tx, nodes); });
}

db::Subscription Reader::OnHead(std::function<void()> callback) {
  return tracker_.head_observers().Add(std::move(callback));
}

}  // namespace ans::tlog
