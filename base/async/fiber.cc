#include "base/async/fiber.h"

#include <deque>
#include <exception>

#include "base/async/runtime.h"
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
    StartFiber({state->cancellation, RequestId()}, [state, body = std::move(body)]() mutable {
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
  std::mutex mutex;
  int permits = 0;
  std::deque<std::shared_ptr<Waiter>> queue;
};

Semaphore::Semaphore(int permits) : state_(std::make_unique<State>()) { state_->permits = permits; }
Semaphore::~Semaphore() = default;

void Semaphore::lock() {
  std::unique_lock lock(state_->mutex);
  if (state_->permits > 0) {
    --state_->permits;
    return;
  }
  const auto waiter = state_->queue.emplace_back(std::make_shared<Waiter>());
  lock.unlock();
  waiter->Park();
}

void Semaphore::unlock() {
  std::unique_lock lock(state_->mutex);
  if (state_->queue.empty()) {
    ++state_->permits;
    return;
  }
  const auto next = std::move(state_->queue.front());
  state_->queue.pop_front();
  lock.unlock();
  next->Wake(true);
}

std::string RequestId() { return CurrentLocals().request_id; }
void SetRequestId(std::string id) { CurrentLocals().request_id = std::move(id); }

}  // namespace ans::async
