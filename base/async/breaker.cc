#include "base/async/breaker.h"

#include <algorithm>

#include "base/async/fiber.h"
#include "base/async/tenant.h"

namespace ans::async {
namespace {

// A peer may be silent only on what one tenant asks, as a name server is on one of its zones.
std::string ForThisTenant(const std::string& peer) { return Tenant() + " " + peer; }

}  // namespace

Status Breaker::Enter(const std::string& peer) {
  // Enough for all the questions about one host, so that its work ends the doubt in one go.
  constexpr int kCallsInDoubt = 16;
  const std::lock_guard lock(mutex_);
  const auto now = Steady::now();
  if (peers_.size() >= sweep_at_) {
    std::erase_if(peers_, [&](const auto& entry) {
      return entry.second.calls == 0 && entry.second.doubted_until < now;
    });
    sweep_at_ = std::max(sweep_at_, 2 * peers_.size());
  }
  Peer& state = peers_[ForThisTenant(peer)];
  if (state.calls >= kCallsInDoubt && now < state.doubted_until) {
    return Unavailable(peer + " has stopped answering");
  }
  ++state.calls;
  return {};
}

void Breaker::Leave(const Passage& passage) {
  const std::lock_guard lock(mutex_);
  const auto now = Steady::now();
  Peer& state = peers_[ForThisTenant(passage.peer)];
  --state.calls;
  if (passage.answered) {
    state.doubted_until = {};
  } else if (now - passage.began > 500ms && !Cancelled()) {
    state.doubted_until = now + 5min;  // longer than any job's backoff
  }
}

}  // namespace ans::async
