#include "tests/support/expect.h"

#include <algorithm>

#include "base/async/fiber.h"

namespace ans::test {

bool Eventually(const std::function<bool()>& condition, Duration limit) {
  const auto deadline = std::chrono::steady_clock::now() + limit;
  for (Duration pause = 1ms; !condition(); pause = std::min<Duration>(2 * pause, 50ms)) {
    if (std::chrono::steady_clock::now() > deadline) return false;
    async::Sleep(pause);
  }
  return true;
}

}  // namespace ans::test
