#pragma once
#include <atomic>
#include <functional>
#include <list>
#include <memory>
#include <mutex>
#include <optional>
#include <string>

#include "base/async/fiber.h"
#include "tlog/log.h"
#include "tlog/store/heads.h"

namespace ans::tlog {

// Callbacks that last as long as their subscriptions. Thread-safe.
class Observers {
 public:
  db::Subscription Add(std::function<void()> callback);
  void Call() const;

 private:
  struct State {
    std::mutex mutex;
    std::list<std::function<void()>> callbacks;
  };
  std::shared_ptr<State> state_ = std::make_shared<State>();
};

// The last head that an instance published; nullopt if the file is missing.
Result<std::optional<TreeHead>> LoadHeadFile(const std::filesystem::path& file);

// For a command that runs no Log: what HeadTracker::Load would find, which it also puts on record.
// Returns whether there is a head file.
Result<bool> CompareWithHeadFile(db::Database& database, const LogOptions& options);

// Holds the head that this instance has published, and lets it move only forward, along one
// history. A head goes into the head file before anyone sees it. Thread-safe.
class HeadTracker {
 public:
  HeadTracker(db::Database& database, db::Listener& listener, const LogOptions& options);

  // Before anything else.
  Status ReadHeadFile();

  // From memory, unless the database may have moved on.
  Result<Snapshot> Current();
  // Callers that wait together share one look at the database, and its failure.
  Result<Snapshot> Refresh();
  // The database's newest head, if it extends the one published and those that others have missed;
  // otherwise DATABASE_RESTORED.
  Result<Snapshot> Load(db::Tx& tx);

  // For the sequencer: tells the other instances on commit, and this one afterwards.
  void Announce(db::Tx& tx) const;
  void Publish(const Snapshot& snapshot);
  // Makes the next read look in the database.
  void Invalidate();
  // Makes Current and Refresh fail with this, until it is called with success.
  void Withhold(Status reason);
  // Returns early if there is news.
  void AwaitNews(Duration timeout);

  std::int64_t published_size() const;
  // What the last Load found, and how the last write of the head file went.
  Status CheckNotRestored() const;
  Status CheckHeadFile() const;
  // Fails if the last Refresh found a recovery under way.
  Status CheckRecovered() const;

  Observers& head_observers() { return head_observers_; }
  Observers& key_observers() { return key_observers_; }

 private:
  std::optional<Snapshot> IfFresh() const;
  Status RefreshInTurn();
  void PublishInTurn(const Snapshot& snapshot);
  // A replica has none.
  void WriteHeadFile(const Head& head);

  db::Database& database_;
  db::Listener& listener_;
  const LogOptions& options_;
  const std::string instance_;  // marks our own notifications

  async::Semaphore turn_{1};                 // for refreshing and publishing
  std::atomic<std::int64_t> refreshes_ = 0;  // begun
  Status last_refresh_;
  async::Event news_;
  std::atomic<std::int64_t> news_count_ = 1;
  std::atomic<std::int64_t> news_seen_ = 0;
  std::atomic<std::uint64_t> connections_seen_ = 0;
  std::atomic<bool> recovering_ = false;

  mutable std::mutex mutex_;
  Snapshot published_;
  // The largest head published, in this run or an earlier one.
  std::shared_ptr<const TreeHead> witnessed_;
  Status restored_;
  Status withheld_;
  Status head_file_;

  Observers head_observers_;
  Observers key_observers_;
  db::Subscription subscription_;
};

}  // namespace ans::tlog
