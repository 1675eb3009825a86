#include "tlog/store/lost_heads.h"

#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include "tlog/store/tree_store.h"

namespace ans::tlog {
namespace {

Result<bool> Extends(db::Tx& tx, const Head* head, const Checkpoint& earlier) {
  if (earlier.tree_size == 0) return true;
  if (head == nullptr || head->tree_size < earlier.tree_size) return false;
  if (head->tree_size == earlier.tree_size) return head->root_hash == earlier.root_hash;
  // Not through the cache, which remembers the history that we are comparing with.
  return Fold(ANS_TRY(LoadHashes(tx, Subtree{0, earlier.tree_size}.Nodes()))) == earlier.root_hash;
}

// A head file that is left from another registry must not stop this one. Only the first key can
// tell: any later one may have been lost with the entries.
Result<bool> IsOfThisLog(db::Tx& tx, const TreeHead& head) {
  const std::optional<KeySet> keys = ANS_TRY(StoredKeys(tx));
  return keys && (head.tree_version > 1 || TreeHead::Verify(head.ToJson(), *keys));
}

Status PutOnRecord(db::Tx& tx, const TreeHead& head, std::string_view finder) {
  if (!ANS_TRY(IsOfThisLog(tx, head))) return {};
  tx.Exec(
      "WITH added AS (INSERT INTO tlog_lost_heads VALUES ($1, $2, $3, $4, $5) "
      "ON CONFLICT DO NOTHING RETURNING 1) SELECT pg_notify($6, '') FROM added",
      {head.origin, head.tree_size, db::Bytes{head.root_hash}, head.tree_version, finder,
       kHeadChannel});
  return {};
}

Failure Behind(const Snapshot& snapshot, std::int64_t lost_size, std::string_view whose) {
  return Fail(
      ErrorKind::kUnavailable, "DATABASE_RESTORED",
      fmt::format("the database, with {} entries, lacks the published head of size {}{}: it "
                  "was restored or replaced, so nothing is signed or vouched for until "
                  "`ansd recover` has run",
                  snapshot.head ? snapshot.head->tree_size : 0, lost_size, whose));
}

}  // namespace

Result<std::optional<KeySet>> StoredKeys(db::Tx& tx) {
  const auto row = tx.Find("SELECT document FROM tlog_key_sets ORDER BY tree_version DESC LIMIT 1");
  if (!row) return std::nullopt;
  return ANS_TRY(KeySet::TrustOnFirstUse((*row)[0].json()));
}

std::vector<LostHead> LoadLostHeads(db::Tx& tx, std::string_view origin) {
  std::vector<LostHead> heads;
  for (const db::Row& row :
       tx.Query("SELECT tree_size, root_hash, tree_version, found_by, found_at "
                "FROM tlog_lost_heads WHERE origin = $1 ORDER BY 1 DESC",
                {origin})) {
    heads.push_back(
        {{row[0].integer(), row[1].bytes()}, row[2].integer(), row[3].text(), row[4].time()});
  }
  return heads;
}

Result<std::vector<LostHead>> StillLost(db::Tx& tx, const Snapshot& snapshot,
                                        std::string_view origin) {
  std::vector<LostHead> lost;
  if (!snapshot.has_lost_heads) return lost;
  for (LostHead& head : LoadLostHeads(tx, origin)) {
    if (!ANS_TRY(Extends(tx, snapshot.head.get(), head.checkpoint)))
      lost.push_back(std::move(head));
  }
  return lost;
}

Status CheckNoneLost(db::Tx& tx, const Snapshot& snapshot, std::string_view origin,
                     const TreeHead* published, std::optional<std::string_view> finder) {
  if (published != nullptr &&
      !ANS_TRY(Extends(tx, snapshot.head.get(), {published->tree_size, published->root_hash}))) {
    if (finder) ANS_TRY(PutOnRecord(tx, *published, *finder));
    return Behind(snapshot, published->tree_size, "");
  }
  const std::vector<LostHead> lost = ANS_TRY(StillLost(tx, snapshot, origin));
  if (lost.empty()) return {};
  return Behind(snapshot, lost[0].checkpoint.tree_size, ", as " + lost[0].found_by + " has found");
}

void BeginRecovery(db::Tx& tx) {
  tx.Exec("UPDATE tlog_state SET recovering = true");
  tx.Notify(kHeadChannel);
}

Status EndRecovery(db::Tx& tx, std::string_view origin) {
  const Snapshot snapshot = LoadSnapshot(tx, origin);
  for (const LostHead& head : LoadLostHeads(tx, origin)) {
    if (!ANS_TRY(Extends(tx, snapshot.head.get(), head.checkpoint))) continue;
    tx.Exec("DELETE FROM tlog_lost_heads WHERE root_hash = $1",
            {db::Bytes{head.checkpoint.root_hash}});
  }
  tx.Exec("DELETE FROM tlog_lost_heads WHERE origin <> $1", {origin});
  tx.Exec("UPDATE tlog_state SET recovering = false");
  tx.Notify(kHeadChannel);
  return {};
}

}  // namespace ans::tlog
