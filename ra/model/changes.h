#pragma once
#include <functional>
#include <map>
#include <mutex>
#include <string>

#include "base/async/fiber.h"
#include "base/db/database.h"
#include "base/db/listener.h"

namespace ans::ra {

// Wakes those who wait for a registration to change, on any instance. Thread-safe.
class Changes {
 public:
  explicit Changes(db::Listener& listener);

  void Announce(db::Tx& tx, const std::string& registration_id);

  // Calls `settled` now and after each change, until it says yes or fails, or `limit` has passed.
  Status Await(const std::string& registration_id, Duration limit,
               const std::function<Result<bool>()>& settled);

 private:
  void Wake(std::string_view registration_id);

  std::mutex mutex_;
  std::multimap<std::string, async::Event*, std::less<>> waiters_;
  db::Subscription subscription_;
};

}  // namespace ans::ra
