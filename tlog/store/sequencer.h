#pragma once
#include <deque>
#include <functional>
#include <mutex>
#include <optional>
#include <string_view>
#include <vector>

#include "base/async/fiber.h"
#include "base/steady_clock.h"
#include "tlog/store/append.h"
#include "tlog/store/heads.h"

namespace ans::tlog {

class HeadTracker;
class Keyring;
class ProducerKeys;
class TreeStore;

// The only writer of the tree. It has no thread of its own: whichever caller's turn it is seals
// for all that are waiting. It keeps no tree between turns, so after a commit whose outcome is
// unknown it reads what happened rather than guess. Thread-safe.
class Sequencer {
 public:
  static constexpr std::string_view kKeysChanged = "KEYS_CHANGED";

  struct Dependencies {
    db::Database& database;
    HeadTracker& tracker;
    TreeStore& tree;
    Keyring& keyring;
    ProducerKeys& producer_keys;
    const Clock& clock;
    const LogOptions& options;
  };
  explicit Sequencer(const Dependencies& dependencies) : use_(dependencies) {}

  // Makes the first keys and the empty tree's head, unless they are there.
  Status Found();

  // Seals in one batch what was checked and signed under `keys_version`. If that is no longer the
  // version, seals nothing and fails with kKeysChanged.
  Result<Receipts> Seal(const std::vector<Candidate>& candidates, std::int64_t keys_version);

  // What a change to keys has to tell the world.
  struct Change {
    std::string notice_kind;  // empty for no notice
    std::string notice_data;  // JSON
    KeysPtr new_keys;         // sign from this notice on
  };
  // Runs `work` as the log's only writer, and seals its notice in the same transaction.
  Status ChangeKeys(const std::function<Result<Change>(db::Tx&, const Keys&)>& work);

  // The last append's failure, if it was recent.
  Status CheckAppends() const;

 private:
  struct Waiter {
    const std::vector<Candidate>& candidates;
    std::int64_t keys_version;
    std::optional<Result<Receipts>> outcome;
    async::Semaphore called{0};  // to take its outcome, or else to lead
  };
  // One transaction as the log's only writer.
  struct Turn {
    db::Tx& tx;
    std::int64_t partitioned_until;
    Snapshot snapshot;
    KeysPtr keys;
  };

  void Lead();
  std::vector<Waiter*> TakeWaiters();
  Status SealFor(Turn& turn, const std::vector<Waiter*>& waiters);
  Status Append(Turn& turn, const Candidates& fresh);
  Status AppendNotice(Turn& turn, const Change& change);
  Status Write(const std::function<Status(Turn&)>& work);
  void RecordOutcome(const Status& status);

  Dependencies use_;
  async::Semaphore turn_{1};

  mutable std::mutex mutex_;
  std::deque<Waiter*> waiting_;
  std::size_t waiting_events_ = 0;
  bool has_leader_ = false;
  Status last_append_;
  SteadyClock steady_{use_.clock};
  SteadyTime last_append_at_;
};

}  // namespace ans::tlog
