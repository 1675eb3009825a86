#pragma once
#include <algorithm>

#include "acme/client.h"
#include "acme/reply.h"
#include "base/async/fiber.h"

namespace ans::acme {

// Paces the polling of a CA that has been at its work for `waited`: 2 ms, 6 ms and so on until
// that exceeds `patience`, and from then on by sending the caller away for ever longer.
class Poller {
 public:
  static constexpr Duration kLongestPause = 5min;

  Poller(Duration patience, Duration waited) : patience_(patience), waited_(waited) {}

  static Duration Backoff(Duration waited) {
    return std::clamp<Duration>(waited / 2, 2s, kLongestPause);
  }

  // ZeroSSL names a day for what takes it seconds, so a long wait is believed only bit by bit.
  static Duration Believed(Duration named, Duration waited) {
    return named <= kLongestPause ? named : std::min(named, std::clamp<Duration>(waited, 2s, 1h));
  }

  // Waits for the next poll, or says when the caller should come back for it.
  ComeBack Wait(const Reply& reply) {
    if (const auto named = reply.retry_after()) return Believed(*named, waited_);
    const Duration pause = std::min(2ms + 2 * waited_, patience_ - waited_);
    if (pause <= Duration::zero() || !async::Sleep(pause)) return Backoff(waited_);
    waited_ += pause;
    return std::nullopt;
  }

 private:
  Duration patience_;
  Duration waited_;
};

}  // namespace ans::acme
