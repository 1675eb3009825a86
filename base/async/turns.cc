#include "base/async/turns.h"

#include <algorithm>
#include <cmath>

#include "base/async/tenant.h"

namespace ans::async {
namespace {

constexpr double kBusyLoad = 4;

// A quiet tenant's task mostly ends by asking another server, which needs a processor as well. So
// the hush outlasts the task, but by a multiple of its length, lest mere polling slow the others.
constexpr int kHushFactor = 10;
constexpr std::chrono::milliseconds kHushAtStart{5};
constexpr std::chrono::milliseconds kLongestHush{100};
constexpr std::chrono::milliseconds kLongestRest{10};

}  // namespace

void Turns::Line::Count(int change, Moment now) {
  const std::chrono::duration<double> passed = now - measured_at;
  load += (ready - load) * (1 - std::exp(-passed.count()));
  measured_at = now;
  ready += change;
}

void Turns::Run(const std::string& tenant, Task task) {
  const std::lock_guard lock(mutex_);
  const Moment now = options_.now();
  Line& line = lines_[tenant];
  line.Count(1, now);
  if (line.load < kBusyLoad && line.waiting.empty()) {
    StartQuiet(line, !tenant.starts_with(kBackgroundTenant), std::move(task), now);
  } else {
    if (line.waiting.empty()) rotation_.push_back(&line);
    line.waiting.push_back(std::move(task));
  }
  StartBusy(now);
}

void Turns::StartQuiet(Line& line, bool urgent, Task task, Moment now) {
  if (urgent) hushed_until_ = std::max(hushed_until_, now + kHushAtStart);
  options_.post([this, &line, urgent, began = now, task = std::move(task)] {
    task();
    const std::lock_guard lock(mutex_);
    const Moment ended = options_.now();
    line.Count(-1, ended);
    const Moment earned = std::max(hushed_until_, ended) + (ended - began) * kHushFactor;
    if (urgent) hushed_until_ = std::min(earned, ended + kLongestHush);
    StartBusy(ended);
  });
}

// Even one thread's tasks keep a core and the servers behind them busy, so it works half the time.
void Turns::RestIfHushed(Moment began) {
  std::unique_lock lock(mutex_);
  const Moment now = options_.now();
  const auto rest = std::min<Moment::duration>({now - began, hushed_until_ - now, kLongestRest});
  lock.unlock();
  if (rest > Moment::duration::zero()) options_.rest(rest);
}

void Turns::StartBusy(Moment now) {
  const int threads = now < hushed_until_ ? options_.few_threads : options_.most_threads;
  while (busy_running_ < threads && !rotation_.empty()) {
    Line* line = rotation_.front();
    rotation_.pop_front();
    ++busy_running_;
    options_.post([this, line, task = std::move(line->waiting.front())] {
      const Moment began = options_.now();
      task();
      RestIfHushed(began);
      const std::lock_guard lock(mutex_);
      const Moment ended = options_.now();
      line->Count(-1, ended);
      --busy_running_;
      StartBusy(ended);
    });
    line->waiting.pop_front();
    if (!line->waiting.empty()) rotation_.push_back(line);
  }
}

}  // namespace ans::async
