// What one tenant does must leave the others their share.
#include <atomic>
#include <deque>
#include <mutex>

#include "base/async/breaker.h"
#include "base/async/fiber.h"
#include "base/async/tenant.h"
#include "base/async/turns.h"
#include "base/jobs/worker.h"
#include "tests/support/expect.h"
#include "tests/support/testnet.h"

namespace ans {
namespace {

using test::Eventually;
using test::Must;
using testing::ElementsAre;

TEST(Tenants, TakeTurnsAtASemaphore) {
  async::Semaphore mutex(1);
  std::vector<std::string> served;
  std::atomic<int> arrived = 0;
  async::Group group;
  std::unique_lock held(mutex);
  for (const char* tenant : {"flood", "quiet"}) {
    const async::TenantScope scope(tenant);
    const int count = arrived == 0 ? 200 : 1;
    const int wanted = arrived + count;
    for (int i = 0; i < count; ++i) {
      group.Spawn([&] {
        ++arrived;
        const std::lock_guard lock(mutex);
        served.push_back(async::Tenant());
        async::Sleep(1ms);
      });
    }
    ASSERT_TRUE(Eventually([&] { return arrived == wanted; }));
  }
  held.unlock();
  group.Join();
  EXPECT_LT(std::ranges::find(served, "quiet") - served.begin(), 100);
}

TEST(Tenants, APeerThatIsSilentToOneIsStillAskedForAnother) {
  async::Breaker breaker;
  const auto ask = [&](const char* tenant, const std::function<Status()>& call) {
    const async::TenantScope scope(tenant);
    return breaker.Pass("the name server", call);
  };
  std::atomic<int> hanging = 0;
  async::Group group;
  for (int i = 0; i < 16; ++i) {
    group.Spawn([&] {
      (void)ask("flood", [&]() -> Status {
        ++hanging;
        async::Sleep(1h);
        return Unavailable("no answer");
      });
    });
  }
  ASSERT_TRUE(Eventually([&] { return hanging == 16; }));
  ASSERT_FALSE(ask("flood", []() -> Status {
    async::Sleep(600ms);  // long enough to count as silence
    return Unavailable("no answer");
  }));
  const auto answers = [] { return Status(); };
  EXPECT_TRUE(test::Fails(ask("flood", answers), ErrorKind::kUnavailable, "stopped answering"));
  EXPECT_TRUE(ask("quiet", answers));
}

// Its threads are a list of the tasks that were given one.
class TenantThreads : public testing::Test {
 protected:
  void Add(const std::string& tenant, int count = 1) {
    for (int i = 0; i < count; ++i) {
      turns_.Run(tenant, [this, tenant] {
        ran_.push_back(tenant);
        now_ += 1ms;
      });
    }
  }
  void Finish(std::size_t count) {
    for (; count > 0; --count) {
      const auto task = std::move(threads_.front());
      threads_.pop_front();
      task();
    }
  }
  void MakeBusy(const std::string& tenant) {
    Add(tenant, 50);
    now_ += 1s;
    Finish(50);
    now_ += 100ms;
  }

  async::Turns::Moment now_;
  std::deque<async::Turns::Task> threads_;
  std::vector<std::string> ran_;
  async::Turns::Moment::duration rested_{};
  async::Turns turns_{{.most_threads = 4,
                       .few_threads = 1,
                       .post = [this](auto task) { threads_.push_back(std::move(task)); },
                       .now = [this] { return now_; },
                       .rest = [this](auto time) { rested_ += time; }}};
};

TEST_F(TenantThreads, ABusyOneMakesWayOnlyWhileAQuietOneIsAtWork) {
  MakeBusy("flood");
  Add("flood", 200);
  EXPECT_EQ(threads_.size(), 4);
  Add("background/monitor");
  Finish(5);
  EXPECT_EQ(threads_.size(), 4);
  EXPECT_EQ(rested_, 0ms);

  Add("quiet");
  EXPECT_EQ(threads_.size(), 5);
  Finish(5);
  EXPECT_EQ(threads_.size(), 1);
  EXPECT_EQ(rested_, 4ms) << "each of its four tasks rests for as long as it ran";
  now_ += 1s;
  Finish(1);
  EXPECT_EQ(threads_.size(), 4);
}

TEST_F(TenantThreads, BusyOnesTakeTurns) {
  MakeBusy("a");
  MakeBusy("b");
  Add("a", 100);
  Add("b", 100);
  Finish(4);
  ran_.clear();
  Finish(4);
  EXPECT_THAT(ran_, ElementsAre("a", "b", "a", "b"));
}

TEST(Tenants, EachGetsItsShareOfAWorkerWhoseEveryPlaceIsHeld) {
  const std::string url = test::Testnet::Shared().NewDatabase();
  db::Database database({.url = url});
  db::Listener listener(url);
  jobs::Worker worker(database, listener, SystemClock(), {.max_running = 24});
  std::atomic<int> flooding = 0;
  std::atomic<int> others = 0;
  async::Event go;
  worker.Handle("test", [&](const jobs::Job&) {
    ++(async::Tenant() == "flood" ? flooding : others);
    go.WaitFor(1h);
    return jobs::kDone;
  });
  const auto enqueue = [&](const std::string& tenant, int count) {
    const async::TenantScope scope(tenant);
    Must(database.Transact([&](db::Tx& tx) -> Status {
      for (int i = 0; i < count; ++i) {
        jobs::Enqueue(tx, "test", tenant + std::to_string(i), SystemClock().Now());
      }
      return {};
    }));
  };
  worker.Start();
  enqueue("flood", 100);
  ASSERT_TRUE(Eventually([&] { return flooding == 24; }));
  enqueue("second", 100);
  EXPECT_TRUE(Eventually([&] { return others >= 12; }));
  enqueue("third", 1);
  EXPECT_TRUE(Eventually([&] { return others >= 13; }));
  EXPECT_EQ(others, 13);
  EXPECT_EQ(flooding, 24);

  go.Set();
  EXPECT_TRUE(Eventually([&] { return flooding + others == 201; }));
  worker.Stop();
}

}  // namespace
}  // namespace ans
