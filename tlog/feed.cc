#include "tlog/feed.h"

#include <nlohmann/json.hpp>

#include "tlog/store/tree_store.h"

namespace ans::tlog {

Feed::Items Feed::Recent(std::int64_t first, std::int64_t limit, std::int64_t tree_version) {
  const std::lock_guard lock(mutex_);
  Items items;
  for (std::int64_t number = first; number < first + limit; ++number) {
    const auto& item = recent_[number % recent_.size()];
    if (!item || item->sequence_number != number || item->tree_version != tree_version) break;
    items.push_back(item);
  }
  return items;
}

Result<Feed::Items> Feed::From(std::int64_t first, std::int64_t limit) {
  limit = std::min(limit, ANS_TRY(log_.reader().CurrentHead())->tree_size - first);
  if (limit <= 0) return Items();
  const KeysPtr keys = ANS_TRY(log_.CurrentKeys());
  Items items = Recent(first, limit, keys->tree_version());
  if (std::ssize(items) == limit) return items;

  std::int64_t next = first + std::ssize(items);
  const EntryPage page =
      ANS_TRY(log_.reader().Entries({.first = next, .last = first + limit - 1, .limit = limit}));
  for (const Entry& entry : page.entries) {
    // A leaf that was changed in the database must not get a fresh signature.
    if (entry.sequence_number != next || LeafHash(entry.leaf) != entry.leaf_hash) break;
    Json json = ANS_TRY(FeedItemContent(next, entry.leaf));
    const std::string signature = ANS_TRY(keys->log.Sign(Canonical(json), log_.clock().Now()));
    json["signature"] = signature;
    json["signature_kms_key_id"] = keys->log.kid;
    items.push_back(std::make_shared<const Item>(Item{next, keys->tree_version(), DumpJson(json)}));

    const std::lock_guard lock(mutex_);
    auto& slot = recent_[next++ % recent_.size()];
    if (!slot || slot->sequence_number <= entry.sequence_number) slot = items.back();
  }
  if (items.empty()) return EntryMissing(first);
  return items;
}

}  // namespace ans::tlog
