#include "tlog/recovery/recover.h"

#include <fmt/format.h>

#include <algorithm>
#include <nlohmann/json.hpp>
#include <optional>

#include "base/digest.h"
#include "base/random.h"
#include "base/text/strings.h"
#include "tlog/proof/tile.h"
#include "tlog/recovery/copy.h"
#include "tlog/store/append.h"
#include "tlog/store/head_tracker.h"
#include "tlog/store/heads.h"
#include "tlog/store/keyring.h"
#include "tlog/store/lost_heads.h"
#include "tlog/store/producer_keys.h"
#include "tlog/store/tree_store.h"

namespace ans::tlog {
namespace {

constexpr const char* kWayOn = "or go on with --new-origin";

// The log's only writer, for the length of one transaction.
class Rebuilder {
 public:
  Rebuilder(db::Tx& tx, db::Database& database, certs::KeyStore& key_store, const Clock& clock,
            const LogOptions& options)
      : tx_(tx),
        options_(options),
        now_(clock.Now()),
        keyring_(database, key_store, options),
        producer_keys_(database, key_store, clock, options) {}

  Result<Recovery> Run(const RecoveryOptions& recovery) {
    ANS_TRY(Load());
    ANS_TRY(CheckOrigin(recovery.new_origin));
    outcome_.first = tree_.size();
    std::int64_t tree_version = keys_->tree_version();
    if (!recovery.copy.empty()) {
      const LogCopy copy = ANS_TRY(LogCopy::Open(recovery.copy, keys_->published));
      tree_version = copy.keys.Current(KeyPurpose::kLog).tree_version;
      ANS_TRY(TakeBack(copy));
    }
    outcome_.end = tree_.size();
    // Past any that was lost, or an instance that still runs would trust the keys that it
    // remembers.
    tx_.Exec("UPDATE tlog_state SET keys_version = greatest(keys_version + 1, $1)",
             {UnixMillis(now_)});
    ANS_TRY(recovery.new_origin ? Refound() : Resume(tree_version, recovery.without_head_file));
    return outcome_;
  }

 private:
  Status Load() {
    tx_.Script("SET LOCAL statement_timeout = 0");
    LogOptions patient = options_;
    patient.sequencer_timeout = 10min;
    LockLog(tx_, patient);
    head_ = LoadSnapshot(tx_, options_.origin).head;
    if (!head_) return Conflict("the database holds no log: restore a dump into it first");
    keys_ = ANS_TRY(keyring_.AtLeast(tx_, head_->tree_version));
    tree_ = {head_->tree_size, ANS_TRY(LoadHashes(tx_, Subtree{0, head_->tree_size}.Nodes()))};
    return {};
  }

  [[nodiscard]] Status CheckOrigin(bool new_origin) const {
    const std::string& stored = keys_->published.origin();
    if (keys_->published.registrar_id() != options_.registrar_id) {
      return Conflict("registrar_id: the database's is " + Quote(keys_->published.registrar_id()));
    }
    if (new_origin == (stored != options_.origin)) return {};
    return Conflict("log.origin: the database's is " + Quote(stored) +
                    (new_origin ? " too; set a name that no log has had"
                                : ", and only --new-origin changes it"));
  }

  Result<bool> Holds(std::int64_t size, const std::string& root_hash) {
    if (size > tree_.size()) return false;
    return Fold(ANS_TRY(LoadHashes(tx_, Subtree{0, size}.Nodes()))) == root_hash;
  }

  Status CheckHolds(const Checkpoint& published) {
    if (ANS_TRY(Holds(published.tree_size, published.root_hash))) return {};
    if (published.tree_size <= tree_.size()) {
      return Fail(
          ErrorKind::kConflict, "FORK",
          fmt::format("other entries have taken the place of the published head of size {}, "
                      "so the log can go on only with --new-origin",
                      published.tree_size));
    }
    return Fail(ErrorKind::kConflict, "COPY_INCOMPLETE",
                fmt::format("with the copy there are {} entries, which lack the published head of "
                            "size {}. Find a later copy, {}",
                            tree_.size(), published.tree_size, kWayOn));
  }

  void Insert(const std::vector<Candidate>& entries) {
    Candidates pointers;
    for (const Candidate& entry : entries) pointers.push_back(&entry);
    AddPartitions(tx_, tx_.One("SELECT partitioned_until FROM tlog_state")[0].integer(),
                  tree_.size() + std::ssize(entries), options_);
    InsertEntries(tx_, pointers, tree_, now_);
  }

  Status TakeBack(const LogCopy& copy) {
    while (tree_.size() < copy.checkpoint.tree_size) {
      std::vector<Candidate> entries;
      for (std::string& leaf : ANS_TRY(copy.LeavesFrom(tree_.size()))) {
        const auto name = fmt::format("entry {} of the copy", tree_.size() + std::ssize(entries));
        entries.push_back(ANS_TRY(In(name, ReadLeaf(std::move(leaf), copy.keys))));
      }
      Insert(entries);
    }
    if (ANS_TRY(Holds(copy.checkpoint.tree_size, copy.checkpoint.root_hash))) return {};
    return Fail(ErrorKind::kConflict, "FORK",
                "the entries of the database and the copy do not give the root of the copy's "
                "checkpoint: the copy is damaged, or the two have different histories");
  }

  Result<Candidate> ReadLeaf(std::string leaf, const KeySet& keys) {
    const Envelope envelope = ANS_TRY(Envelope::Parse(leaf));
    ANS_TRY(envelope.Verify(keys));
    const Json event = ANS_TRY(ParseJson(envelope.submission.event));
    Candidate entry{.facts = ANS_TRY(CheckEvent(event)),
                    .log_id = envelope.submission.log_id,
                    .key_id = envelope.submission.key_id,
                    .event_hash = Sha256(envelope.submission.event),
                    .leaf_hash = LeafHash(leaf)};
    entry.leaf = std::move(leaf);
    if (entry.facts.notice()) HeedNotice(event["extensions"]["registry"]["notice"]);
    return entry;
  }

  void HeedNotice(const Json& notice) {
    const std::string kind = notice["kind"];
    if (kind != "producer_key_revoked") {
      ++outcome_.lost_changes[kind];
      return;
    }
    const std::string key_id = notice["data"].value("key_id", "");
    const std::string reason = notice["data"].value("reason", "");
    // A compromise stands, whatever a later notice says: the thief may have signed that.
    const std::int64_t changed = tx_.Exec(
        "UPDATE tlog_producer_keys SET revoked_at = coalesce(revoked_at, $2), "
        "revocation_reason = $3 WHERE key_id = $1 AND "
        "revocation_reason IS DISTINCT FROM 'KEY_COMPROMISE'",
        {key_id, now_, reason});
    if (changed == 0 && reason == "KEY_COMPROMISE") {
      tx_.Exec("INSERT INTO tlog_lost_compromised_keys VALUES ($1) ON CONFLICT DO NOTHING",
               {key_id});
    }
  }

  Status Resume(std::int64_t tree_version, bool without_head_file) {
    const std::optional<TreeHead> published = ANS_TRY(LoadHeadFile(options_.head_file));
    if (!published && !without_head_file) {
      return NotFound(options_.head_file.string() +
                      ": no such file, so nothing shows that the copy is complete. Put an "
                      "instance's head file there, or vouch for the copy with --without-head-file");
    }
    // Other instances may have published more than this one.
    std::vector<LostHead> heads = LoadLostHeads(tx_, options_.origin);
    if (published)
      heads.push_back({{published->tree_size, published->root_hash}, published->tree_version});
    for (const LostHead& head : heads) tree_version = std::max(tree_version, head.tree_version);
    // A retired key may have been retired for a reason, and clients would not take it back.
    if (tree_version > keys_->tree_version()) {
      return Fail(ErrorKind::kConflict, "LOG_KEY_LOST",
                  fmt::format("the log's keys were rotated after the dump, which lacks the new "
                              "ones. Restore a later dump, {}",
                              kWayOn));
    }
    for (const LostHead& head : heads) ANS_TRY(CheckHolds(head.checkpoint));
    if (tree_.size() == head_->tree_size) return {};
    // No batch is empty, so this skips every id that a lost head may have had.
    Head before = *head_;
    before.batch_id += tree_.size() - head_->tree_size;
    ANS_TRY(AppendHead(tx_, *keys_, &before, tree_, now_));
    return {};
  }

  // Every event keeps its sequence number and log_id, so all that refers to one stays true.
  Status Refound() {
    const Json predecessor{{"origin", keys_->published.origin()},
                           {"tree_size", tree_.size()},
                           {"root_hash", FormatDigest(tree_.Root())}};
    const std::int64_t size = tree_.size();
    tx_.Script(R"(
        CREATE TEMPORARY TABLE tlog_carried ON COMMIT DROP AS
          SELECT sequence_number, leaf FROM tlog_entries;
        CREATE INDEX ON tlog_carried (sequence_number);
        DO $$ DECLARE part regclass; BEGIN
          FOR part IN SELECT inhrelid FROM pg_inherits
                      WHERE inhparent = ANY('{tlog_entries,tlog_hashes,tlog_heads}'::regclass[])
          LOOP EXECUTE format('DROP TABLE %s', part); END LOOP;
        END $$;
        ALTER TABLE tlog_key_sets DISABLE TRIGGER sealed;
        DELETE FROM tlog_key_sets;
        ALTER TABLE tlog_key_sets ENABLE TRIGGER sealed;
        UPDATE tlog_state SET partitioned_until = 0;
        UPDATE tlog_producer_keys SET signatures = 0)");
    tree_ = {};
    AddPartitions(tx_, 0, 0, options_);
    keys_ = ANS_TRY(keyring_.Create(tx_, nullptr, now_));
    const HeadPtr empty = ANS_TRY(AppendHead(tx_, *keys_, nullptr, tree_, now_));
    while (tree_.size() < size) ANS_TRY(CarryOver(std::min(kTileWidth, size - tree_.size())));
    if (predecessor["root_hash"] != FormatDigest(old_tree_.Root())) {
      return Conflict("the stored entries do not give the root of the old log");
    }

    const Json event =
        NoticeEvent("log_succeeded", predecessor, options_.ra_id, options_.registrar_id, now_);
    const SigningKey producer = ANS_TRY(producer_keys_.OwnKey(tx_, options_.ra_id));
    Submission notice{NewUuid(), Canonical(event), producer.kid};
    notice.signature = ANS_TRY(producer.Sign(notice.event, now_));
    Insert({ANS_TRY(Wrap(std::move(notice)))});
    ANS_TRY(AppendHead(tx_, *keys_, empty.get(), tree_, now_));
    return {};
  }

  Status CarryOver(std::int64_t count) {
    const db::Rows rows = tx_.Query(
        "SELECT leaf FROM tlog_carried WHERE sequence_number >= $1 AND sequence_number < $2 "
        "ORDER BY sequence_number",
        {tree_.size(), tree_.size() + count});
    if (std::ssize(rows) != count) return Conflict("the database lacks some of its sealed entries");
    std::vector<Candidate> entries;
    for (const db::Row& row : rows) {
      const std::string leaf = row[0].bytes();
      old_tree_.Append(LeafHash(leaf));
      entries.push_back(ANS_TRY(Wrap(ANS_TRY(Envelope::Parse(leaf)).submission)));
    }
    Insert(entries);
    return {};
  }

  [[nodiscard]] Result<Candidate> Wrap(Submission submission) const {
    const Json event = ANS_TRY(ParseJson(submission.event));
    EventFacts facts = ANS_TRY(CheckEvent(event));
    if (facts.notice() && facts.registrar_id == options_.registrar_id) {
      const Json& notice = event["extensions"]["registry"]["notice"];
      if (notice["kind"] == "log_succeeded" &&
          notice["data"].value("origin", Json()) == options_.origin) {
        return Conflict(
            "log.origin: the log has had this name before; set one that no log has had");
      }
    }
    return Candidate::Of(std::move(submission), std::move(facts), keys_->log, now_);
  }

  db::Tx& tx_;
  const LogOptions& options_;
  Time now_;
  Keyring keyring_;
  ProducerKeys producer_keys_;
  HeadPtr head_;  // the database's
  KeysPtr keys_;
  Frontier tree_;
  Frontier old_tree_;  // of what has been carried over to a new origin
  Recovery outcome_;
};

}  // namespace

Result<Recovery> Recover(db::Tx& tx, db::Database& database, certs::KeyStore& key_store,
                         const Clock& clock, const LogOptions& options,
                         const RecoveryOptions& recovery) {
  return Rebuilder(tx, database, key_store, clock, options).Run(recovery);
}

Status SetAsideOldHeadFile(const LogOptions& options) {
  const std::optional<TreeHead> head = ANS_TRY(LoadHeadFile(options.head_file));
  if (!head || head->origin == options.origin) return {};
  std::error_code error;
  std::filesystem::rename(options.head_file, options.head_file.string() + ".old", error);
  if (error) return Unavailable(options.head_file.string() + ": " + error.message());
  return {};
}

}  // namespace ans::tlog
