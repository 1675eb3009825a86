#include "tests/support/clock.h"
#include "base/http/rate_limiter.h"
#include "base/steady_clock.h"
#include "tests/support/expect.h"

namespace ans {
namespace {

TEST(SteadyClock, FollowsAGivenClockForwardsButNotBack) {
  test::JumpingClock clock;
  const SteadyClock steady(clock);
  const SteadyTime start = steady.Now();
  EXPECT_GT(start, SteadyTime());
  clock.Advance(48h);
  const SteadyTime ahead = steady.Now();
  EXPECT_GE(ahead - start, 48h);
  clock.Advance(-72h);
  EXPECT_GE(steady.Now(), ahead);
  EXPECT_LT(steady.Now(), ahead + 1h);
  clock.Advance(1h);
  EXPECT_GE(steady.Now(), ahead + 1h);
}

TEST(RateLimiter, KeepsItsPaceWhenTheClockGoesBack) {
  for (const Duration ahead : {Duration(0s), Duration(48h)}) {
    test::JumpingClock clock;
    http::RateLimiter limiter({.per_second = 1, .burst = 100}, clock);
    clock.Advance(ahead);
    ASSERT_TRUE(limiter.Admit("caller"));
    clock.Advance(-ahead - 10min);
    int admitted = 0;
    while (limiter.Admit("caller")) ++admitted;
    EXPECT_GE(admitted, 99);
    EXPECT_LT(admitted, 200);
    clock.Advance(1s);
    EXPECT_TRUE(limiter.Admit("caller"));
  }
}

}  // namespace
}  // namespace ans
