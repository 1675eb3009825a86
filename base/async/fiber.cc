#include "base/async/fiber.h"

#include <algorithm>
#include <deque>
#include <exception>
#include <list>

#include "base/async/runtime.h"
#include "base/async/tenant.h"
#include "base/telemetry/log.h"

namespace ans::async {
namespace {

void RunLogged(const std::function<void()>& body) {
  try {
    body();
  } catch (const std::exception& error) {
    log::Error("a fiber ended with an exception", {{"error", error.what()}});
  }
}

}  // namespace

struct Event::State {
  std::mutex mutex;
  bool set = false;
  std::vector<std::shared_ptr<Waiter>> waiters;

  // Null if the flag is set already.
  std::shared_ptr<Waiter> Enlist() {
    const std::lock_guard lock(mutex);
    return set ? nullptr : waiters.emplace_back(std::make_shared<Waiter>());
  }
};

Event::Event() : state_(std::make_shared<State>()) {}
Event::~Event() = default;

void Event::Set() {
  const auto state = state_;  // a waiter may destroy the event as soon as it sees the flag
  const std::lock_guard lock(state->mutex);
  state->set = true;
  for (const auto& waiter : std::exchange(state->waiters, {})) waiter->Wake(true);
}

void Event::Reset() {
  const std::lock_guard lock(state_->mutex);
  state_->set = false;
}

bool Event::IsSet() const {
  const std::lock_guard lock(state_->mutex);
  return state_->set;
}

void Event::Wait() {
  if (const auto waiter = state_->Enlist()) waiter->Park();
}

bool Event::WaitFor(Duration timeout) {
  const auto waiter = state_->Enlist();
  if (!waiter || ParkFor(waiter, timeout)) return true;
  const std::lock_guard lock(state_->mutex);
  std::erase(state_->waiters, waiter);
  return false;
}

struct Group::State {
  State() { idle.Set(); }

  // Static, because the last fiber to end may outlive the group.
  static void Spawn(const std::shared_ptr<State>& state, std::function<void()> body) {
    {
      const std::lock_guard lock(state->mutex);
      if (state->running++ == 0) state->idle.Reset();
    }
    StartFiber({state->cancellation, RequestId(), Tenant()},
               [state, body = std::move(body)]() mutable {
                 RunLogged(std::exchange(body, nullptr));
                 const std::lock_guard lock(state->mutex);
                 if (--state->running == 0) state->idle.Set();
               });
  }

  std::shared_ptr<Cancellation> cancellation = std::make_shared<Cancellation>();
  std::mutex mutex;
  int running = 0;
  Event idle;
};

Group::Group() : state_(std::make_shared<State>()) {}

Group::~Group() {
  Cancel();
  Join();
}

void Group::Spawn(std::function<void()> body) { State::Spawn(state_, std::move(body)); }

void Group::Cancel() {
  Cancellation& cancellation = *state_->cancellation;
  const std::lock_guard lock(cancellation.mutex);
  cancellation.cancelled = true;
  for (Waiter* waiter : cancellation.waiters) waiter->Wake(false);
}

void Group::Join() { state_->idle.Wait(); }
bool Group::JoinFor(Duration timeout) { return state_->idle.WaitFor(timeout); }

void All(std::vector<std::function<void()>> tasks) {
  if (tasks.empty()) return;
  const auto state = std::make_shared<Group::State>();
  state->cancellation = CurrentLocals().cancellation;
  for (std::size_t i = 1; i < tasks.size(); ++i) Group::State::Spawn(state, std::move(tasks[i]));
  RunLogged(tasks[0]);
  state->idle.Wait();
}

bool Cancelled() {
  const auto& cancellation = CurrentLocals().cancellation;
  return cancellation && cancellation->cancelled;
}

bool Sleep(Duration duration) {
  ParkFor(std::make_shared<Waiter>(), duration);
  return !Cancelled();
}

struct Semaphore::State {
  struct Line {
    std::string tenant;
    std::deque<std::shared_ptr<Waiter>> waiters;  // never empty
  };

  std::mutex mutex;
  int permits = 0;
  bool signal = false;    // it began without permits, so whoever takes one keeps it
  std::list<Line> lines;  // tenants take turns
};

Semaphore::Semaphore(int permits) : state_(std::make_unique<State>()) {
  state_->permits = permits;
  state_->signal = permits == 0;
}
Semaphore::~Semaphore() = default;

void Semaphore::lock() {
  Locals& locals = CurrentLocals();
  ++locals.permits_held;  // already, so that it wakes without waiting for its tenant's turn
  std::unique_lock lock(state_->mutex);
  if (state_->permits > 0) {
    --state_->permits;
  } else {
    auto& lines = state_->lines;
    auto line = std::ranges::find(lines, locals.tenant, &State::Line::tenant);
    if (line == lines.end()) line = lines.insert(line, {.tenant = locals.tenant});
    const auto waiter = line->waiters.emplace_back(std::make_shared<Waiter>());
    lock.unlock();
    waiter->Park();
  }
  if (state_->signal) --locals.permits_held;
}

void Semaphore::unlock() {
  if (!state_->signal) --CurrentLocals().permits_held;
  std::unique_lock lock(state_->mutex);
  auto& lines = state_->lines;
  if (lines.empty()) {
    ++state_->permits;
    return;
  }
  const auto next = std::move(lines.front().waiters.front());
  lines.front().waiters.pop_front();
  if (lines.front().waiters.empty()) {
    lines.pop_front();
  } else {
    lines.splice(lines.end(), lines, lines.begin());
  }
  lock.unlock();
  next->Wake(true);
}

std::string RequestId() { return CurrentLocals().request_id; }
void SetRequestId(std::string id) { CurrentLocals().request_id = std::move(id); }

}  // namespace ans::async
