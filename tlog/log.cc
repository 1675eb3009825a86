#include "tlog/log.h"

#include <fmt/format.h>

#include <algorithm>
#include <map>
#include <nlohmann/json.hpp>

#include "base/random.h"
#include "base/telemetry/log.h"
#include "base/text/strings.h"
#include "tlog/producers.h"
#include "tlog/store/head_tracker.h"
#include "tlog/store/intake.h"
#include "tlog/store/keyring.h"
#include "tlog/store/producer_keys.h"
#include "tlog/store/tree_store.h"

namespace ans::tlog {
namespace {

// How soon an idle instance notices a restored database, or that its key is due.
constexpr Duration kIdleCheck = 1s;
// No NOTIFY says when a replica has replayed a commit.
constexpr Duration kReplicaPoll = 50ms;

Status CheckOptions(const LogOptions& options) {
  constexpr std::size_t kMaxOriginBytes = 255;
  // A note separates its parts with spaces, and a key's line with pluses.
  if (options.origin.empty() || options.origin.size() > kMaxOriginBytes ||
      !std::ranges::all_of(options.origin,
                           [](char c) { return c > ' ' && c <= '~' && c != '+'; })) {
    return Invalid("origin: must be 1 to 255 visible ASCII characters, none of them a plus");
  }
  if (!IsIdentifier(options.ra_id)) return Invalid(fmt::format("ra_id: {}", kIdentifierRule));
  if (!IsIdentifier(options.registrar_id)) {
    return Invalid(fmt::format("registrar_id: {}", kIdentifierRule));
  }
  if (options.head_file.empty()) return Invalid("head_file: is required");
  if (options.producer_key_lifetime <= options.producer_key_overlap) {
    return Invalid("producer_key_lifetime: must be longer than producer_key_overlap");
  }
  if (options.max_batch < 1 || options.max_page < 1 || options.partition_entries < 1 ||
      options.max_waiting < options.max_batch) {
    return Invalid("the log's limits must be positive, and max_waiting at least max_batch");
  }
  return {};
}

Status CheckUnchanged(std::string_view name, std::string_view stored, std::string_view wanted) {
  if (stored == wanted) return {};
  return Conflict(fmt::format("{}: this log's is {}, and cannot change to {}", name, Quote(stored),
                              Quote(wanted)));
}

}  // namespace

struct Log::Parts {
  Parts(db::Database& database, db::Listener& listener, certs::KeyStore& key_store,
        const Clock& clock, LogOptions given)
      : listener(listener),
        key_store(key_store),
        options(std::move(given)),
        tracker(database, listener, options),
        tree(database, options.cache_bytes / 4),
        keyring(database, key_store, options),
        producer_keys(database, key_store, clock, options),
        use{database, tracker, tree, keyring, producer_keys, clock, options},
        sequencer(use),
        reader(database, tracker, tree, options.registrar_id, options.cache_bytes / 4 * 3),
        producers(database, sequencer, clock, options) {}

  // Follows the other instances, and keeps this one's producer key usable.
  Status CatchUp() {
    const Snapshot snapshot = ANS_TRY(tracker.Refresh());
    ANS_TRY(producer_keys.OwnKey(options.ra_id, snapshot.keys_version));
    return {};
  }

  void Follow() {
    for (bool well = true;;) {
      tracker.AwaitNews(kIdleCheck);
      if (async::Cancelled()) return;
      const Status status = CatchUp();
      if (well && !status) log::Warn("cannot follow the log", {{"error", status.error().message}});
      well = status.has_value();
    }
  }

  void FollowAsReplica(HeadTracker& primary, Duration max_lag) {
    // The primary's sizes that the replica has not reached, with when each was first seen.
    std::map<std::int64_t, std::chrono::steady_clock::time_point> owed;
    for (; !async::Cancelled(); tracker.AwaitNews(kReplicaPoll)) {
      const auto now = std::chrono::steady_clock::now();
      const Result<Snapshot> ahead = primary.Current();
      if (ahead) owed.emplace(ahead->head->tree_size, now);
      // One late size is enough to know, if it is the largest.
      while (owed.size() > 1 && now - std::next(owed.begin())->second > max_lag) {
        owed.erase(owed.begin());
      }
      (void)tracker.Refresh();  // a failure shows as lag
      owed.erase(owed.begin(), owed.upper_bound(tracker.published_size()));

      Status reason = primary.CheckNotRestored();
      if (reason && !owed.empty() && now - owed.begin()->second > max_lag) {
        reason = Fail(ErrorKind::kUnavailable, "REPLICA_BEHIND",
                      "the replica is more than " + FormatDuration(max_lag) + " behind the log");
      }
      tracker.Withhold(reason);
    }
  }

  db::Listener& listener;
  certs::KeyStore& key_store;
  LogOptions options;
  HeadTracker tracker;
  TreeStore tree;
  Keyring keyring;
  ProducerKeys producer_keys;
  Sequencer::Dependencies use;
  Sequencer sequencer;
  Reader reader;
  Producers producers;
  async::Group follower;
};

Log::Log(db::Database& database, db::Listener& listener, certs::KeyStore& key_store,
         const Clock& clock, LogOptions options)
    : parts_(std::make_unique<Parts>(database, listener, key_store, clock, std::move(options))) {}

Log::~Log() = default;

Status Log::Initialize() {
  ANS_TRY(CheckOptions(options()));
  ANS_TRY(parts_->tracker.ReadHeadFile());
  const Status founded = parts_->sequencer.Found();
  const bool restored = !parts_->tracker.CheckNotRestored();
  if (!restored) ANS_TRY(founded);
  // That transaction's record of the finding was rolled back with it.
  if (restored) (void)parts_->tracker.Refresh();

  const Result<KeysPtr> keys = parts_->keyring.AtLeast(1);
  if (!keys) return restored ? founded : Failure(keys.error());
  const KeySet& published = (*keys)->published;
  ANS_TRY(CheckUnchanged("origin", published.origin(), options().origin));
  ANS_TRY(CheckUnchanged("registrar_id", published.registrar_id(), options().registrar_id));
  if (!restored) {
    ANS_TRY(parts_->CatchUp());
    ANS_TRY(parts_->tracker.CheckHeadFile());
  }
  parts_->follower.Spawn([parts = parts_.get()] { parts->Follow(); });
  return {};
}

std::unique_ptr<Log> Log::OnReplica(db::Database& replica, Duration max_lag) {
  LogOptions read_only = options();
  read_only.head_file.clear();
  auto log =
      std::make_unique<Log>(replica, parts_->listener, parts_->key_store, clock(), read_only);
  log->parts_->follower.Spawn([parts = log->parts_.get(), &primary = parts_->tracker, max_lag] {
    parts->FollowAsReplica(primary, max_lag);
  });
  return log;
}

Result<Submission> Log::Sign(std::string log_id, const Json& event) const {
  if (!IsLowerUuid(log_id)) return Invalid("log_id: must be a UUID in lower case");
  ANS_TRY(CheckProducer(ANS_TRY(CheckEvent(event)), options().ra_id, options().registrar_id));
  Submission submission{std::move(log_id), Canonical(event)};
  if (submission.event.size() > kMaxEventBytes) {
    return Fail(ErrorKind::kTooLarge, "EVENT_TOO_LARGE",
                fmt::format("event: has {} bytes, and the limit is {}", submission.event.size(),
                            kMaxEventBytes));
  }
  ANS_TRY(parts_->tracker.CheckNotRestored());
  const SigningKey key = ANS_TRY(parts_->producer_keys.LastOwnKey());
  submission.key_id = key.kid;
  submission.signature = ANS_TRY(key.Sign(submission.event, clock().Now()));
  return submission;
}

Result<Submission> Log::SignNotice(std::string_view kind, const Json& data) const {
  return Sign(NewUuid(),
              NoticeEvent(kind, data, options().ra_id, options().registrar_id, clock().Now()));
}

Result<Receipts> Log::Submit(const std::vector<Submission>& submissions) {
  return CheckAndSeal(parts_->use, parts_->sequencer, std::nullopt, submissions);
}

Result<Receipts> Log::SubmitExternal(std::string_view ra_id,
                                     const std::vector<Submission>& submissions,
                                     const std::vector<const Json*>& events) {
  return CheckAndSeal(parts_->use, parts_->sequencer, ra_id, submissions, events);
}

Reader& Log::reader() { return parts_->reader; }

Producers& Log::producers() { return parts_->producers; }

Result<KeysPtr> Log::CurrentKeys() {
  return parts_->keyring.AtLeast(ANS_TRY(parts_->tracker.Current()).head->tree_version);
}

Result<KeysPtr> Log::PublishedKeys() {
  Result<KeysPtr> keys = CurrentKeys();
  return keys || parts_->tracker.CheckNotRestored() ? keys : parts_->keyring.AtLeast(1);
}

Result<KeysPtr> Log::RotateKeys() {
  KeysPtr next;
  ANS_TRY(
      parts_->sequencer.ChangeKeys([&](db::Tx& tx, const Keys& keys) -> Result<Sequencer::Change> {
        next = ANS_TRY(parts_->keyring.Create(tx, &keys, clock().Now()));
        const Json data = {{"tree_version", next->tree_version()},
                           {"log_key", next->published.Current(KeyPurpose::kLog).ToJwk()},
                           {"badge_key", next->published.Current(KeyPurpose::kBadge).ToJwk()}};
        return Sequencer::Change{"log_key_rotated", DumpJson(data), next};
      }));
  return next;
}

db::Subscription Log::OnKeys(std::function<void()> callback) {
  return parts_->tracker.key_observers().Add(std::move(callback));
}

Status Log::CheckCurrent() {
  const Result<Snapshot> current = parts_->tracker.Current();
  // What was last found still stands during an outage.
  if (!current) ANS_TRY(parts_->tracker.CheckNotRestored());
  ANS_TRY(parts_->tracker.CheckRecovered());
  return current ? Status() : Status(Failure(current.error()));
}

Status Log::Ready() {
  ANS_TRY(parts_->tracker.Refresh());
  ANS_TRY(parts_->tracker.CheckRecovered());
  ANS_TRY(parts_->tracker.CheckHeadFile());
  return parts_->sequencer.CheckAppends();
}

const LogOptions& Log::options() const { return parts_->options; }

const Clock& Log::clock() const { return parts_->use.clock; }

}  // namespace ans::tlog
