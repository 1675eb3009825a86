#include <algorithm>
#include <map>
#include <mutex>

#include "base/async/fiber.h"
#include "base/steady_clock.h"
#include "cmd/ansctl/agent/rounds.h"
#include "cmd/cli/output.h"

namespace ans::cmd {
namespace {

// The registry may bring a renewal forward, as in a rotation, so no folder is left for longer.
constexpr Duration kLongestPause = 5min;
constexpr Duration kFirstRetry = 5s;
constexpr Duration kLongestRetry = 1h;
constexpr Duration kShortestPause = 1s;
constexpr Duration kListEvery = 5s;

// Until the earliest such time of the certificates that is still to come.
Duration Until(const Json& status, const char* member, Duration at_most) {
  if (!status.contains("certificates")) return at_most;
  const Time now = SystemClock().Now();
  for (const Json& certificate : status["certificates"]) {
    const auto time = ParseTime(certificate.value(member, ""));
    if (time && *time > now) at_most = std::min(at_most, *time - now);
  }
  return at_most;
}

// When each folder is looked at next. Thread-safe.
class Timetable {
 public:
  // They count as under way until Done.
  std::vector<std::filesystem::path> TakeDue(const std::vector<std::filesystem::path>& dirs) {
    const std::lock_guard lock(mutex_);
    std::vector<std::filesystem::path> due;
    for (const auto& dir : dirs) {
      Slot& slot = slots_[dir];
      if (slot.next > clock_.Now()) continue;
      slot.next = SteadyTime::max();
      due.push_back(dir);
    }
    return due;
  }

  void Done(const Renewed& renewed) {
    const std::lock_guard lock(mutex_);
    Slot& slot = slots_[renewed.dir];
    if (!renewed.status.is_null())
      slot.status = {{"certificates", renewed.status.value("certificates", Json::object())}};
    slot.retry = renewed.error ? std::clamp(2 * slot.retry, kFirstRetry, kLongestRetry) : 0s;
    const Duration usual = renewed.error ? slot.retry : kLongestPause;
    // However short a certificate's life, there are many more tries before it ends.
    const Duration pause = std::min(Until(slot.status, "renew_after", usual),
                                    Until(slot.status, "not_after", 10 * usual) / 10);
    slot.next = clock_.Now() + std::max(pause, kShortestPause);
  }

  void LookAtAllNow() {
    const std::lock_guard lock(mutex_);
    for (auto& [dir, slot] : slots_) {
      if (slot.next != SteadyTime::max()) slot.next = {};
    }
  }

 private:
  struct Slot {
    SteadyTime next;
    Duration retry{};
    Json status;
  };

  SteadyClock clock_;
  std::mutex mutex_;
  std::map<std::filesystem::path, Slot> slots_;
};

}  // namespace

Status RenewForEver(Api& api, const Arguments& arguments, const StopSignals& signals) {
  const Arguments unattended = arguments.With("--if-due");
  auto dirs = ANS_TRY(FoldersOf(arguments));
  Timetable timetable;
  const std::function<void(const Renewed&)> done = [&](const Renewed& renewed) {
    if (async::Cancelled()) return;
    timetable.Done(renewed);
    if (renewed.error) PrintProgress("error: " + renewed.error->message);
    if (arguments.Has("--json") && (renewed.changed || renewed.error)) {
      PrintJsonLine(renewed.ToJson());
    }
  };
  const SteadyClock clock;
  SteadyTime listed = clock.Now();
  async::Group rounds;  // a round that is cut short resumes from its folder at the next start
  for (int signal = 0; signal == 0 || signal == SIGHUP; signal = signals.Wait(kShortestPause)) {
    if (signal == SIGHUP) timetable.LookAtAllNow();
    if (signal == SIGHUP || clock.Now() - listed >= kListEvery) {
      listed = clock.Now();
      dirs = FoldersOf(arguments).value_or(dirs);
    }
    if (auto due = timetable.TakeDue(dirs); !due.empty()) {
      rounds.Spawn([&, due = std::move(due)] { RenewEach(api, unattended, due, done); });
    }
  }
  return {};
}

}  // namespace ans::cmd
