// `tlog` is the transparency log: a Merkle tree of signed events, with its proofs, tiles and feed.
//   producer   a registrar, or its key, that signs the events which it submits
//   seal       to add an event to the tree, under a signed head
//   sequencer  the one writer, among all instances, that seals what is waiting
//   void       an entry whose producer key has since been revoked as compromised
#pragma once
#include <cstdint>
#include <filesystem>
#include <functional>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "base/embedded.h"
#include "tlog/proof/event.h"
#include "tlog/reader.h"

namespace ans::certs {
class KeyStore;
}

namespace ans::tlog {

std::span<const EmbeddedFile> MigrationFiles();

class Producers;

struct LogOptions {
  // These two can never change. The origin is the public listener's bare host name.
  std::string origin;
  std::string registrar_id;
  std::string ra_id;  // this instance; several may share one
  // Keeps the last head that this instance published. It must outlive a restore of the database.
  std::filesystem::path head_file;

  std::size_t max_batch = 1000;     // events in one Submit, and in one commit
  std::size_t max_waiting = 20000;  // events queued for the sequencer; more are kRateLimited
  std::int64_t max_page = 1000;
  int max_streams = 1000;  // subscribers to /v1/events/stream
  std::size_t cache_bytes = std::size_t{48} << 20;
  Duration producer_key_lifetime = 90 * 24h;  // of this instance's own
  Duration producer_key_overlap = 24h;
  // The database ends the turn of a sequencer that is silent for this long.
  Duration sequencer_timeout = 3s;
  std::int64_t partition_entries = std::int64_t{1} << 26;
};

struct Receipt {
  std::int64_t sequence_number = 0;
  std::string leaf_hash;
  bool duplicate = false;  // it had been sealed before
};
// For each submission in turn. An error here is a refusal for good.
using Receipts = std::vector<Result<Receipt>>;

// The transparency log, as one instance sees it. Thread-safe. Only Sign and SignNotice may be
// called inside a transaction.
class Log {
 public:
  Log(db::Database& database, db::Listener& listener, certs::KeyStore& key_store,
      const Clock& clock, LogOptions options);
  ~Log();

  // Call it once, before anything else. Makes whatever is missing of the keys, the empty tree's
  // head and this instance's producer key; instances may race. Refuses another origin or
  // registrar_id than the log's. A restored database is no failure here, unless it is empty: see
  // Ready.
  Status Initialize();

  // A second Log that reads from a streaming replica of the database, for the public listener. It
  // serves only heads that the replica holds, fails (REPLICA_BEHIND) while that is more than
  // `max_lag` late, and cannot write. It must be dropped before this one.
  std::unique_ptr<Log> OnReplica(db::Database& replica, Duration max_lag = 1s);

  // Signs an event of this instance, after CheckEvent and a check of its size (kTooLarge past
  // kMaxEventBytes). Never waits and never uses the database.
  Result<Submission> Sign(std::string log_id, const Json& event) const;
  // Sign, for NoticeEvent under a new log_id.
  Result<Submission> SignNotice(std::string_view kind, const Json& data) const;

  // Seals what any of our instances has signed, however long ago, in order and in one batch. If
  // the key has been revoked or had expired, its successor signs again. Returns once the leaves,
  // tree and head have committed. After a failure of the whole, they may have: submit them again.
  // The same log_id with the same event gets the same receipt, and with another event kConflict.
  Result<Receipts> Submit(const std::vector<Submission>& submissions);
  // The same for another registrar's events, from the authenticated producer `ra_id`.
  // A caller that made each event's JCS form itself gives the values, to spare parsing it back.
  Result<Receipts> SubmitExternal(std::string_view ra_id,
                                  const std::vector<Submission>& submissions,
                                  const std::vector<const Json*>& events = {});

  Reader& reader();
  Producers& producers();

  // The keys to sign with now, from memory. Fails (DATABASE_RESTORED) while nothing may be signed.
  Result<KeysPtr> CurrentKeys();
  // The same for the public halves only, which even a restored database gives.
  Result<KeysPtr> PublishedKeys();
  // Replaces the log key and the badge key, and seals a notice of it under the new tree_version.
  Result<KeysPtr> RotateKeys();
  // Called after a rotation on any instance, on any thread. It must be quick and never wait.
  [[nodiscard]] db::Subscription OnKeys(std::function<void()> callback);

  // Whether anything that the database holds may be vouched for; as a rule from memory. Fails
  // (DATABASE_RESTORED) while it lacks a head that any instance has published and missed, until
  // that is recovered (RECOVERY_UNFINISHED), and while it cannot be asked.
  Status CheckCurrent();
  // For /readyz: fails while CheckCurrent or appends do, or the head file cannot be written. With
  // DATABASE_RESTORED, reads and appends fail too.
  Status Ready();

  [[nodiscard]] const LogOptions& options() const;
  [[nodiscard]] const Clock& clock() const;

 private:
  struct Parts;
  std::unique_ptr<Parts> parts_;
};

}  // namespace ans::tlog
