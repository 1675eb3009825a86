#pragma once
#include <array>
#include <atomic>
#include <functional>
#include <map>
#include <mutex>
#include <optional>
#include <string>

#include "base/async/fiber.h"
#include "base/db/database.h"
#include "base/db/listener.h"

namespace ans::ra {

// Wakes those who wait for a registration to change, on any instance. Thread-safe.
class Changes {
 public:
  explicit Changes(db::Listener& listener);

  // A minor step leaves a registration pending, and the next move ours.
  enum class Step : std::uint8_t { kMinor, kMajor };

  // An empty id means that any may have changed.
  void Announce(db::Tx& tx, const std::string& registration_id, Step step = Step::kMajor);

  // A number that rises at least whenever the registration changes, for caches. None while other
  // instances' changes would go unheard.
  [[nodiscard]] std::optional<std::uint64_t> Generation(std::string_view registration_id) const;

  // Calls `settled` now and after each step of at least `least`, until it says yes or fails, or
  // `limit` has passed.
  Status Await(const std::string& registration_id, Duration limit,
               const std::function<Result<bool>()>& settled, Step least = Step::kMinor);

 private:
  struct Waiter {
    async::Event* changed;
    Step least;
  };

  void Wake(std::string_view registration_id, Step step);

  [[nodiscard]] std::size_t SlotOf(std::string_view registration_id) const;

  const db::Listener& listener_;
  // Registrations share these, so that memory does not grow with the registry.
  std::array<std::atomic<std::uint64_t>, 4096> generations_{};
  std::mutex mutex_;
  std::multimap<std::string, Waiter, std::less<>> waiters_;
  db::Subscription subscription_;
};

}  // namespace ans::ra
