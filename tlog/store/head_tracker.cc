#include "tlog/store/head_tracker.h"

#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include "base/db/primary.h"
#include "base/os/file.h"
#include "base/random.h"
#include "base/telemetry/log.h"
#include "base/telemetry/metrics.h"
#include "base/text/strings.h"
#include "tlog/store/lost_heads.h"

namespace ans::tlog {
namespace {

constexpr metrics::Metric kTreeSize{"ans_log_tree_size", "Entries under the published head."};
constexpr metrics::Metric kTreeVersion{"ans_log_tree_version", "Version of the log key."};
constexpr metrics::Metric kHeadTime{"ans_log_head_timestamp_seconds",
                                    "When the published head was signed."};
constexpr metrics::Metric kRestored{"ans_log_database_restored",
                                    "1 while the database lacks a head that was published."};

// Null if there is no head file.
Result<std::shared_ptr<const TreeHead>> OwnHead(const LogOptions& options) {
  const auto head = ANS_TRY(LoadHeadFile(options.head_file));
  if (!head) return nullptr;
  if (head->origin == options.origin) return std::make_shared<const TreeHead>(*head);
  return Conflict(fmt::format("{}: holds a head of the log with origin {}, not {}",
                              options.head_file.string(), Quote(head->origin),
                              Quote(options.origin)));
}

}  // namespace

db::Subscription Observers::Add(std::function<void()> callback) {
  const std::lock_guard lock(state_->mutex);
  const auto place = state_->callbacks.insert(state_->callbacks.end(), std::move(callback));
  return {state_.get(), [state = state_, place](void* /*unused*/) {
            const std::lock_guard ending(state->mutex);
            state->callbacks.erase(place);
          }};
}

void Observers::Call() const {
  const std::lock_guard lock(state_->mutex);
  for (const auto& callback : state_->callbacks) callback();
}

Result<std::optional<TreeHead>> LoadHeadFile(const std::filesystem::path& file) {
  const auto text = ANS_TRY(ReadTextFileIfThere(file));
  if (!text) return std::nullopt;
  const Json json = ANS_TRY(In(file.string(), ParseJson(*text)));
  return ANS_TRY(In(file.string(), TreeHead::Parse(json)));
}

Result<bool> CompareWithHeadFile(db::Database& database, const LogOptions& options) {
  const auto head = ANS_TRY(OwnHead(options));
  ANS_TRY(database.Read([&](db::Tx& tx) {
    return CheckNoneLost(tx, LoadSnapshot(tx, options.origin), options.origin, head.get(),
                         options.ra_id);
  }));
  return head != nullptr;
}

HeadTracker::HeadTracker(db::Database& database, db::Listener& listener, const LogOptions& options)
    : database_(database),
      listener_(listener),
      options_(options),
      instance_(NewUuid()),
      subscription_(listener.Subscribe(kHeadChannel, [this](std::string_view sender) {
        if (sender != instance_) Invalidate();
      })) {}

Status HeadTracker::ReadHeadFile() {
  auto head = ANS_TRY(OwnHead(options_));
  const std::lock_guard lock(mutex_);
  witnessed_ = std::move(head);
  return {};
}

std::optional<Snapshot> HeadTracker::IfFresh() const {
  if (news_seen_ != news_count_ || !listener_.connected()) return std::nullopt;
  // After a failover the pool can be on the new server before the listener has missed the old one.
  if (connections_seen_ != db::ConnectionsOpened()) return std::nullopt;
  const std::lock_guard lock(mutex_);
  return restored_ && withheld_ && published_.head ? std::optional(published_) : std::nullopt;
}

Result<Snapshot> HeadTracker::Current() {
  if (auto fresh = IfFresh()) return *std::move(fresh);
  return Refresh();
}

Result<Snapshot> HeadTracker::Refresh() {
  const std::int64_t begun_before = refreshes_;
  const std::lock_guard turn(turn_);
  if (refreshes_ == begun_before) {
    ++refreshes_;
    last_refresh_ = RefreshInTurn();
    if (!last_refresh_) news_seen_ = 0;
  }
  ANS_TRY(last_refresh_);
  const std::lock_guard lock(mutex_);
  ANS_TRY(withheld_);
  return published_;
}

Status HeadTracker::RefreshInTurn() {
  const std::int64_t news = news_count_;
  const std::uint64_t connections = db::ConnectionsOpened();
  const Snapshot loaded = ANS_TRY(database_.Read([&](db::Tx& tx) { return Load(tx); }));
  if (!loaded.head) return Unavailable("the log has not been initialized");
  recovering_ = loaded.recovering;
  PublishInTurn(loaded);
  connections_seen_ = connections;
  news_seen_ = news;
  return {};
}

Result<Snapshot> HeadTracker::Load(db::Tx& tx) {
  // Taken before the query, so a sound database cannot be behind it.
  std::unique_lock lock(mutex_);
  const std::shared_ptr<const TreeHead> witnessed = witnessed_;
  lock.unlock();

  Snapshot snapshot = LoadSnapshot(tx, options_.origin);
  // A replica, which has no head file, may well be behind.
  const auto finder =
      options_.head_file.empty() ? std::nullopt : std::optional<std::string_view>(options_.ra_id);
  const Status verdict = CheckNoneLost(tx, snapshot, options_.origin, witnessed.get(), finder);
  if (!verdict && verdict.error().code != "DATABASE_RESTORED") return Failure(verdict.error());
  lock.lock();
  const bool changed = verdict.has_value() != std::exchange(restored_, verdict).has_value();
  lock.unlock();
  if (changed) metrics::Set(kRestored, {}, verdict ? 0 : 1);
  if (changed && !verdict) log::Error(verdict.error().message);
  ANS_TRY(verdict);
  return snapshot;
}

void HeadTracker::Announce(db::Tx& tx) const { tx.Notify(kHeadChannel, instance_); }

void HeadTracker::Publish(const Snapshot& snapshot) {
  const std::lock_guard turn(turn_);
  PublishInTurn(snapshot);
}

void HeadTracker::PublishInTurn(const Snapshot& snapshot) {
  std::unique_lock lock(mutex_);
  const Snapshot before = published_;
  const bool unwritten = !head_file_;
  lock.unlock();

  const Head& head = *snapshot.head;
  if (before.head &&
      (head.tree_size < before.head->tree_size ||
       (head.tree_size == before.head->tree_size && snapshot.keys_version < before.keys_version))) {
    return;
  }
  const bool moved = !before.head || head.tree_size > before.head->tree_size;
  if (moved || unwritten) WriteHeadFile(head);

  lock.lock();
  published_ = {moved ? snapshot.head : before.head, snapshot.keys_version};
  witnessed_ = published_.head;
  lock.unlock();
  if (!moved) return;

  metrics::Set(kTreeSize, {}, static_cast<double>(head.tree_size));
  metrics::Set(kHeadTime, {}, static_cast<double>(UnixSeconds(head.timestamp)));
  head_observers_.Call();
  if (!before.head || head.tree_version != before.head->tree_version) {
    metrics::Set(kTreeVersion, {}, static_cast<double>(head.tree_version));
    metrics::Set(kRestored, {}, 0);
    key_observers_.Call();
  }
}

// The head has committed, so withholding it would help nobody. A failure shows in readiness.
void HeadTracker::WriteHeadFile(const Head& head) {
  if (options_.head_file.empty()) return;
  Status status = WriteFileAtomically(options_.head_file, DumpJson(head.ToJson()) + "\n");
  const std::lock_guard lock(mutex_);
  if (!status && head_file_) {
    log::Error("cannot write the head file", {{"error", status.error().message}});
  }
  head_file_ = std::move(status);
}

void HeadTracker::Invalidate() {
  ++news_count_;
  news_.Set();
}

void HeadTracker::Withhold(Status reason) {
  const std::lock_guard lock(mutex_);
  withheld_ = std::move(reason);
}

void HeadTracker::AwaitNews(Duration timeout) {
  news_.WaitFor(timeout);
  news_.Reset();
}

std::int64_t HeadTracker::published_size() const {
  const std::lock_guard lock(mutex_);
  return published_.head ? published_.head->tree_size : -1;
}

Status HeadTracker::CheckNotRestored() const {
  const std::lock_guard lock(mutex_);
  return restored_;
}

Status HeadTracker::CheckRecovered() const {
  if (!recovering_) return {};
  return Fail(ErrorKind::kUnavailable, "RECOVERY_UNFINISHED",
              "the database was restored, and `ansd recover` has not finished");
}

Status HeadTracker::CheckHeadFile() const {
  const std::lock_guard lock(mutex_);
  return head_file_;
}

}  // namespace ans::tlog
