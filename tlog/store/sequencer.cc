#include "tlog/store/sequencer.h"

#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include "base/async/tenant.h"
#include "base/random.h"
#include "base/telemetry/log.h"
#include "base/telemetry/metrics.h"
#include "tlog/store/head_tracker.h"
#include "tlog/store/keyring.h"
#include "tlog/store/producer_keys.h"
#include "tlog/store/tree_store.h"

namespace ans::tlog {
namespace {

// An instance that is not ready gets no work, so a failure must also wear off by itself.
constexpr Duration kFailureMemory = 30s;

constexpr metrics::Metric kSealed{"ans_log_sealed_total", "Entries that this instance sealed."};
constexpr metrics::Metric kFailures{"ans_log_append_failures_total", "Batches that failed."};
constexpr metrics::Metric kBatchTime{"ans_log_batch_seconds", "Time to seal one batch."};

}  // namespace

Status Sequencer::Found() {
  return use_.database.Transact([&](db::Tx& tx) -> Status {
    const std::int64_t partitioned_until = LockLog(tx, use_.options);
    if (ANS_TRY(use_.tracker.Load(tx)).head) return {};
    AddPartitions(tx, partitioned_until, 0, use_.options);
    const KeysPtr keys = ANS_TRY(use_.keyring.Create(tx, nullptr, use_.clock.Now()));
    ANS_TRY(AppendHead(tx, *keys, nullptr, Frontier(), use_.clock.Now()));
    return {};
  });
}

Result<Receipts> Sequencer::Seal(const std::vector<Candidate>& candidates,
                                 std::int64_t keys_version) {
  Waiter self{candidates, keys_version};
  {
    const std::lock_guard lock(mutex_);
    if (waiting_events_ + candidates.size() > use_.options.max_waiting) {
      return Failure(Error{
          ErrorKind::kRateLimited, "LOG_BUSY",
          fmt::format("at most {} events may wait to be sealed", use_.options.max_waiting), 1s});
    }
    waiting_.push_back(&self);
    waiting_events_ += candidates.size();
    if (!std::exchange(has_leader_, true)) self.called.unlock();
  }
  self.called.lock();
  if (!self.outcome) Lead();
  async::AwaitTurn();  // a whole batch has just woken
  return *std::move(self.outcome);
}

// The first who waits seals for all, itself included.
void Sequencer::Lead() {
  std::unique_lock my_turn(turn_);
  const std::vector<Waiter*> waiters = TakeWaiters();
  const auto start = std::chrono::steady_clock::now();
  Status status;
  try {
    status = Write([&](Turn& turn) { return SealFor(turn, waiters); });
  } catch (const std::exception& error) {  // or everyone behind us would wait for ever
    status = Internal(error.what());
  }
  const std::chrono::duration<double> took = std::chrono::steady_clock::now() - start;
  metrics::ObserveSeconds(kBatchTime, {}, took.count());
  RecordOutcome(status);
  if (!status) {
    for (Waiter* waiter : waiters) waiter->outcome = Failure(last_append_.error());
  }
  my_turn.unlock();

  // The next batch starts before these answers go out, so that the two overlap.
  {
    const std::lock_guard lock(mutex_);
    has_leader_ = !waiting_.empty();
    if (has_leader_) waiting_.front()->called.unlock();
  }
  for (Waiter* waiter : waiters) waiter->called.unlock();
}

std::vector<Sequencer::Waiter*> Sequencer::TakeWaiters() {
  constexpr std::size_t kMaxBatchBytes = std::size_t{8} << 20;
  const std::lock_guard lock(mutex_);
  std::vector<Waiter*> taken;
  std::size_t events = 0;
  std::size_t bytes = 0;
  while (!waiting_.empty() && bytes < kMaxBatchBytes &&
         events + waiting_.front()->candidates.size() <= use_.options.max_batch) {
    taken.push_back(waiting_.front());
    waiting_.pop_front();
    events += taken.back()->candidates.size();
    for (const Candidate& candidate : taken.back()->candidates) bytes += candidate.leaf.size();
  }
  waiting_events_ -= events;
  return taken;
}

Status Sequencer::SealFor(Turn& turn, const std::vector<Waiter*>& waiters) {
  const std::int64_t keys_version = turn.snapshot.keys_version;
  Candidates candidates;
  for (const Waiter* waiter : waiters) {
    if (waiter->keys_version != keys_version) continue;
    for (const Candidate& candidate : waiter->candidates) candidates.push_back(&candidate);
  }
  const Admission admission =
      Admit(turn.tx, candidates, turn.snapshot.head->tree_size, use_.options.registrar_id);
  if (!admission.fresh.empty()) ANS_TRY(Append(turn, admission.fresh));

  // Nobody looks at these before the turn is over, and a failed commit replaces them.
  auto next = admission.receipts.begin();
  for (Waiter* waiter : waiters) {
    if (waiter->keys_version == keys_version) {
      const auto first = std::exchange(next, next + std::ssize(waiter->candidates));
      waiter->outcome = Receipts(first, next);
    } else {
      waiter->outcome = Fail(ErrorKind::kUnavailable, std::string(kKeysChanged),
                             "keys changed while the events were being checked");
    }
  }
  return {};
}

Status Sequencer::Append(Turn& turn, const Candidates& fresh) {
  const HeadPtr previous = turn.snapshot.head;
  Frontier tree = ANS_TRY(use_.tree.FrontierAt(turn.tx, previous->tree_size));
  if (tree.Root() != previous->root_hash) {
    return Fail(ErrorKind::kUnavailable, "TREE_DAMAGED",
                "the stored hashes do not give the root of the last head, so nothing is signed");
  }
  const Time now = use_.clock.Now();
  AddPartitions(turn.tx, turn.partitioned_until, tree.size() + std::ssize(fresh), use_.options);
  std::vector<std::string> rows = InsertEntries(turn.tx, fresh, tree, now);
  turn.snapshot.head = ANS_TRY(AppendHead(turn.tx, *turn.keys, previous.get(), tree, now));
  use_.tracker.Announce(turn.tx);
  turn.tx.AfterCommit([this, first = previous->tree_size, rows = std::move(rows)] {
    use_.tree.Remember(first, rows);
    metrics::Count(kSealed, {}, static_cast<double>(rows.size()));
  });
  return {};
}

Status Sequencer::AppendNotice(Turn& turn, const Change& change) {
  const Time now = use_.clock.Now();
  const Json event = NoticeEvent(change.notice_kind, ANS_TRY(ParseJson(change.notice_data)),
                                 use_.options.ra_id, use_.options.registrar_id, now);
  EventFacts facts = ANS_TRY(CheckEvent(event));
  const SigningKey key = ANS_TRY(use_.producer_keys.OwnKey(turn.tx, use_.options.ra_id));
  Submission submission{NewUuid(), Canonical(event), key.kid};
  submission.signature = ANS_TRY(key.Sign(submission.event, now));
  const Candidate notice =
      ANS_TRY(Candidate::Of(std::move(submission), std::move(facts), turn.keys->log, now));
  return Append(turn, {&notice});
}

Status Sequencer::ChangeKeys(const std::function<Result<Change>(db::Tx&, const Keys&)>& work) {
  const std::lock_guard my_turn(turn_);
  return Write([&](Turn& turn) -> Status {
    const Change change = ANS_TRY(work(turn.tx, *turn.keys));
    turn.tx.Exec("UPDATE tlog_state SET keys_version = $1", {++turn.snapshot.keys_version});
    if (change.new_keys) turn.keys = change.new_keys;
    return change.notice_kind.empty() ? Status() : AppendNotice(turn, change);
  });
}

Status Sequencer::Write(const std::function<Status(Turn&)>& work) {
  // The commit point. Before it a crash leaves nothing, and no one has seen the head that was
  // signed. After it the batch stands, and a caller who got no answer finds it by its log_ids.
  const auto written = use_.database.Transact([&](db::Tx& tx) -> Result<Snapshot> {
    Turn turn{tx, LockLog(tx, use_.options)};
    turn.snapshot = ANS_TRY(use_.tracker.Load(tx));
    if (!turn.snapshot.head) return Unavailable("the log has not been initialized");
    turn.keys = ANS_TRY(use_.keyring.AtLeast(tx, turn.snapshot.head->tree_version));
    if (turn.keys->tree_version() != turn.snapshot.head->tree_version) {
      return Unavailable("the log key is not that of the last head");
    }
    ANS_TRY(work(turn));
    return turn.snapshot;
  });
  if (!written) {
    use_.tracker.Invalidate();
    return Failure(written.error());
  }
  use_.tracker.Publish(*written);
  return {};
}

void Sequencer::RecordOutcome(const Status& status) {
  if (!status) {
    metrics::Count(kFailures);
    log::Error("cannot append to the log", {{"error", status.error().message}});
  }
  const std::lock_guard lock(mutex_);
  last_append_ = status;
  last_append_at_ = steady_.Now();
  // Whatever the database objected to, it was no verdict on the events.
  if (!status && !status.error().transient()) last_append_ = Internal(status.error().message);
}

Status Sequencer::CheckAppends() const {
  const std::lock_guard lock(mutex_);
  if (last_append_ || steady_.Now() > last_append_at_ + kFailureMemory) return {};
  return Unavailable("appends fail: " + last_append_.error().message);
}

}  // namespace ans::tlog
