#include <atomic>
#include <mutex>
#include <nlohmann/json.hpp>

#include "base/async/fiber.h"
#include "base/json/json.h"
#include "base/os/file.h"
#include "base/os/process.h"
#include "base/telemetry/log.h"
#include "tests/support/expect.h"
#include "tests/support/files.h"

namespace ans {
namespace {

using test::Eventually;
using test::Fails;
using test::Must;

TEST(Fiber, FarMoreCanWaitThanThereAreThreads) {
  constexpr int kFibers = 2000;
  std::atomic<int> waiting = 0;
  std::atomic<int> woken = 0;
  async::Event go;
  async::Group group;
  for (int i = 0; i < kFibers; ++i) {
    group.Spawn([&] {
      ++waiting;
      if (go.WaitFor(1h)) ++woken;
    });
  }
  ASSERT_TRUE(Eventually([&] { return waiting == kFibers; }));
  go.Set();
  group.Join();
  EXPECT_EQ(woken, kFibers);
}

TEST(Fiber, CancellingEndsTheWaitsOfNestedTasks) {
  std::atomic<int> interrupted = 0;
  const auto sleeper = [&] { interrupted += async::Sleep(1h) ? 0 : 1; };
  async::Group group;
  group.Spawn([&] { async::All({sleeper, sleeper, sleeper}); });
  group.Cancel();
  group.Join();
  EXPECT_EQ(interrupted, 3);
}

TEST(Fiber, ASemaphoreExcludesAcrossWaits) {
  async::Semaphore mutex(1);
  int total = 0;
  async::All(std::vector<std::function<void()>>(100, [&] {
    const std::lock_guard lock(mutex);
    const int seen = total;
    async::Sleep(0s);
    total = seen + 1;
  }));
  EXPECT_EQ(total, 100);
}

TEST(Fiber, ErrnoIsThatOfTheThreadItWokeOn) {
  std::atomic<int> wrong = 0;
  async::All(std::vector<std::function<void()>>(50, [&] {
    for (int i = 0; i < 50; ++i) {
      errno = 0;
      async::Sleep(0s);
      if (close(-1) != -1 || errno != EBADF) ++wrong;
    }
  }));
  EXPECT_EQ(wrong, 0);
}

TEST(Log, ALineIsOneJsonObjectWithTheRequestId) {
  std::string written;
  log::Redirect([&](std::string_view line) { written += line; });
  async::Group group;
  group.Spawn([] {
    async::SetRequestId("r-1");
    async::All({[] {}, [] { log::Error("went wrong", {{"name", "a\"\n{}\xff"}}); }});
  });
  group.Join();
  log::Redirect({});
  const Json line = Must(ParseJson(written));
  EXPECT_EQ(line["request_id"], "r-1");
  EXPECT_EQ(line["level"], "error");
  EXPECT_EQ(line["name"], "a\"\n{}\uFFFD");
  EXPECT_TRUE(ParseTime(line["time"].get<std::string>()));
}

TEST(Process, GetsItsInputAndArgumentsUntouched) {
  const std::string input(300'000, 'x');
  const auto output =
      Must(RunProcess({.argv = {"sh", "-c", R"(cat; printf %s "$0$A" >&2; exit 3)", "$(id) "},
                       .input = input,
                       .environment = {{"A", "b"}}}));
  EXPECT_EQ(output.out, input);
  EXPECT_EQ(output.err, "$(id) b");
  EXPECT_EQ(output.exit_code, 3);
}

TEST(Process, FailsWhenMissingOrTooSlow) {
  const auto unavailable = ErrorKind::kUnavailable;
  EXPECT_TRUE(Fails(RunProcess({.argv = {"/no/such"}}), unavailable, "cannot run /no/such"));
  EXPECT_TRUE(Fails(RunProcess({.argv = {"yes"}, .timeout = 20ms}), unavailable, "within 20ms"));
}

TEST(File, IsReplacedWholeWithItsPermissions) {
  const test::TempDir dir;
  const auto path = dir.path() / "key";
  Must(WriteFileAtomically(path, "old"));
  Must(WriteFileAtomically(path, "new", kPrivateFile));
  EXPECT_EQ(Must(ReadFile(path)), "new");
  EXPECT_EQ(std::filesystem::status(path).permissions(), kPrivateFile);
  EXPECT_EQ(std::distance(std::filesystem::directory_iterator(dir.path()), {}), 1);
  EXPECT_TRUE(Fails(ReadFile(dir.path() / "none"), ErrorKind::kNotFound, "none"));
}

TEST(File, ALockHasOneHolder) {
  const test::TempDir dir;
  {
    const Descriptor held = Must(LockFile(dir.path() / "lock", 1s));
    EXPECT_TRUE(Fails(LockFile(dir.path() / "lock", 5ms), ErrorKind::kUnavailable, "locked"));
  }
  EXPECT_TRUE(LockFile(dir.path() / "lock", 1s));
}

}  // namespace
}  // namespace ans
