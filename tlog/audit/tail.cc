#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include "base/async/fiber.h"
#include "base/json/fields.h"
#include "tlog/audit/audit.h"
#include "tlog/audit/remote.h"
#include "tlog/proof/event.h"

namespace ans::tlog {
namespace {

constexpr std::chrono::seconds kRetryPause = 1s;

class Follower {
 public:
  Follower(http::Client& client, const TailOptions& options, AuditState state,
           const std::function<bool(const Json&)>& on_item)
      : client_(client),
        remote_(client, options.url),
        options_(options),
        state_(std::move(state)),
        on_item_(on_item) {}

  [[nodiscard]] bool done() const { return done_; }

  // Hands on one page of items, or waits for the next.
  Status Step() {
    if (!state_.after) {
      const Json head = ANS_TRY(remote_.GetJson("/v1/log/sth"));
      ANS_TRY(LoadKeys());
      state_.after = ANS_TRY(TreeHead::Verify(head, *keys_)).tree_size - 1;
    }
    if (!keys_) ANS_TRY(LoadKeys());
    const Json page = ANS_TRY(remote_.GetJson(fmt::format("/v1/events?after={}", *state_.after)));
    const std::vector<Fields> items = ANS_TRY(ANS_TRY(Fields::Of(page)).Objects("events"));
    Status status = HandOn(items);
    ANS_TRY(Save());
    if (items.empty() && options_.follow) AwaitMore();
    if (items.empty() && !options_.follow) done_ = true;
    return status;
  }

 private:
  Status LoadKeys() {
    keys_ = ANS_TRY(remote_.Keys(state_.pin));
    state_.pin = keys_->Current(KeyPurpose::kLog).fingerprint();
    return {};
  }

  Status HandOn(const std::vector<Fields>& items) {
    for (const Fields& item : items) {
      const std::int64_t expected = *state_.after + 1;
      Result<std::int64_t> number = VerifyFeedItem(item.json(), *keys_);
      if (!number && number.error().code == "UNKNOWN_KEY") {
        ANS_TRY(LoadKeys());
        number = VerifyFeedItem(item.json(), *keys_);
      }
      if (ANS_TRY(In(fmt::format("event {}", expected), number)) != expected) {
        return Fail(ErrorKind::kInvalid, "FEED_GAP",
                    fmt::format("the feed gave event {} in place of {}", *number, expected));
      }
      done_ = !on_item_(item.json());
      state_.after = expected;
      if (done_) break;
    }
    return {};
  }

  // Another process may keep its audited head in the same file. A file that cannot be written is
  // no outage of the log, and so is not tried again.
  Status Save() {
    state_.head = ANS_TRY(AuditState::Load(options_.state_file)).head;
    const Status saved = state_.Save(options_.state_file);
    return saved ? saved : Invalid(saved.error().message);
  }

  // The stream only says when to look again, so that all items take the one path that checks them.
  void AwaitMore() const {
    http::Call call = remote_.CallTo(fmt::format("/v1/events/stream?after={}", *state_.after));
    bool rang = false;
    call.on_data = [&](std::string_view piece) { return !(rang = piece.contains('{')); };
    (void)client_.Send(call);
    if (!rang) async::Sleep(kRetryPause);
  }

  http::Client& client_;
  Remote remote_;
  const TailOptions& options_;
  AuditState state_;
  const std::function<bool(const Json&)>& on_item_;
  std::optional<KeySet> keys_;
  bool done_ = false;
};

}  // namespace

Status Tail(http::Client& client, const TailOptions& options,
            const std::function<bool(const Json& item)>& on_item) {
  AuditState state = ANS_TRY(AuditState::Load(options.state_file));
  if (!options.pin.empty()) state.pin = options.pin;
  if (options.after) state.after = options.after;
  Follower follower(client, options, std::move(state), on_item);
  while (!follower.done() && !async::Cancelled()) {
    const Status status = follower.Step();
    if (status || async::Cancelled()) continue;
    if (!options.follow || !status.error().transient()) return status;
    if (options.on_retry) options.on_retry(status.error());
    async::Sleep(status.error().retry_after.value_or(kRetryPause));
  }
  return {};
}

}  // namespace ans::tlog
