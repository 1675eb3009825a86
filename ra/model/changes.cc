#include "ra/model/changes.h"

namespace ans::ra {
namespace {

constexpr const char* kChannel = "ra_changes";
// Before the id in a notification.
constexpr char kMinorMark = '~';

}  // namespace

Changes::Changes(db::Listener& listener)
    : listener_(listener),
      subscription_(listener.Subscribe(kChannel, [this](std::string_view text) {
        const bool minor = text.starts_with(kMinorMark);
        Wake(text.substr(minor ? 1 : 0), minor ? Step::kMinor : Step::kMajor);
      })) {}

void Changes::Announce(db::Tx& tx, const std::string& registration_id, Step step) {
  tx.Notify(kChannel, step == Step::kMinor ? kMinorMark + registration_id : registration_id);
  tx.AfterCommit([this, registration_id, step] { Wake(registration_id, step); });
}

std::size_t Changes::SlotOf(std::string_view registration_id) const {
  return std::hash<std::string_view>()(registration_id) % generations_.size();
}

std::optional<std::uint64_t> Changes::Generation(std::string_view registration_id) const {
  if (!listener_.connected()) return std::nullopt;
  return generations_.at(SlotOf(registration_id));
}

void Changes::Wake(std::string_view registration_id, Step step) {
  ++generations_.at(SlotOf(registration_id));
  if (registration_id.empty()) {
    for (auto& generation : generations_) ++generation;
  }
  const std::lock_guard lock(mutex_);
  auto [first, last] = registration_id.empty() ? std::pair(waiters_.begin(), waiters_.end())
                                               : waiters_.equal_range(registration_id);
  for (; first != last; ++first) {
    if (step >= first->second.least) first->second.changed->Set();
  }
}

Status Changes::Await(const std::string& registration_id, Duration limit,
                      const std::function<Result<bool>()>& settled, Step least) {
  const auto deadline = std::chrono::steady_clock::now() + limit;
  async::Event changed;
  std::unique_lock lock(mutex_);
  const auto place = waiters_.emplace(registration_id, Waiter{&changed, least});
  lock.unlock();
  const db::Subscription leave(nullptr, [&](void* /*unused*/) {
    const std::lock_guard erasing(mutex_);
    waiters_.erase(place);
  });
  while (!ANS_TRY(settled())) {
    const auto left = std::chrono::ceil<Duration>(deadline - std::chrono::steady_clock::now());
    if (left <= 0s || !changed.WaitFor(left)) break;
    changed.Reset();
  }
  return {};
}

}  // namespace ans::ra
