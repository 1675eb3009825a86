#include "base/async/runtime.h"

#include <algorithm>
#include <array>
#include <boost/asio/executor_work_guard.hpp>
#include <boost/asio/io_context.hpp>
#include <boost/asio/posix/stream_descriptor.hpp>
#include <boost/asio/post.hpp>
#include <boost/asio/steady_timer.hpp>
#include <boost/context/fiber.hpp>
#include <csignal>
#include <thread>

#include "base/async/stack.h"
#include "base/async/tenant.h"
#include "base/async/turns.h"
#include "base/async/watch.h"

namespace ans::async {
namespace {

namespace asio = boost::asio;
namespace context = boost::context;

// Database calls block their thread, so there are more threads than cores.
std::atomic<unsigned> spare_threads = 18;

asio::io_context& Scheduler() {
  // Never destroyed: its threads run until the process ends.
  static auto* const kScheduler = [] {
    auto* scheduler = new asio::io_context;
    const unsigned threads = spare_threads + std::max(2U, std::thread::hardware_concurrency());
    for (unsigned i = 0; i < threads; ++i) {
      std::thread([scheduler] {
        // Signals are for the main thread, and a closed socket must not raise one.
        sigset_t signals;
        sigemptyset(&signals);
        for (const int signal : {SIGPIPE, SIGINT, SIGTERM, SIGHUP}) sigaddset(&signals, signal);
        pthread_sigmask(SIG_BLOCK, &signals, nullptr);
        const auto keep_running = asio::make_work_guard(*scheduler);
        scheduler->run();
      }).detach();
    }
    return scheduler;
  }();
  return *kScheduler;
}

Turns& TenantTurns() {
  static const int kCores = static_cast<int>(std::thread::hardware_concurrency());
  // The most is enough to fill the cores, and leaves threads and connections for everyone else.
  static auto* const kTurns =
      new Turns({.most_threads = std::clamp(3 * kCores, 6, 12 + kCores / 2),
                 .few_threads = std::max(1, kCores / 2),
                 .post = [](Turns::Task task) { asio::post(Scheduler(), std::move(task)); }});
  return *kTurns;
}

// The barrier keeps the compiler from reusing a thread's address after a fiber has moved.
template <typename T>
[[gnu::noinline]] T& OfThisThread() {
  thread_local T value{};
  asm volatile("" ::: "memory");
  return value;
}

}  // namespace

// Owns itself, from StartFiber until its body returns.
class Fiber {
 public:
  Fiber(Locals locals, std::function<void()> body)
      : locals_(std::move(locals)),
        self_(stack_.Start([this, body = std::move(body)](context::fiber&& thread) mutable {
          thread_ = std::move(thread);
          std::exchange(body, nullptr)();  // its captures die here, where they may wait
          return std::move(thread_);
        })) {}

  Locals& locals() { return locals_; }

  void Schedule() {
    // Other tenants may be waiting for the permits that it holds.
    if (locals_.tenant.empty() || locals_.permits_held > 0) {
      asio::post(Scheduler(), [this] { Resume(); });
    } else {
      TenantTurns().Run(std::string(locals_.tenant), [this] { Resume(); });
    }
  }

  // `then` runs once this stack is left, from when on another thread may resume it.
  void Suspend(std::function<void()> then) {
    after_suspend_ = std::move(then);
    thread_ = std::move(thread_).resume();
  }

 private:
  void Resume() {
    OfThisThread<Fiber*>() = this;
    stack_.Visit([this] { self_ = std::move(self_).resume(); });
    OfThisThread<Fiber*>() = nullptr;
    if (self_) {
      std::exchange(after_suspend_, nullptr)();
    } else {
      delete this;
    }
  }

  Locals locals_;
  std::function<void()> after_suspend_;
  Stack stack_;
  context::fiber thread_;
  context::fiber self_;
};

[[gnu::noinline]] int* ErrnoAddress() {
  asm volatile("" ::: "memory");
  return __errno_location();
}

Locals& CurrentLocals() {
  Fiber* fiber = OfThisThread<Fiber*>();
  return fiber != nullptr ? fiber->locals() : OfThisThread<Locals>();
}

void StartFiber(Locals locals, std::function<void()> body) {
  (new Fiber(std::move(locals), std::move(body)))->Schedule();
}

const std::string& Tenant() { return CurrentLocals().tenant; }
void SetTenant(std::string tenant) { CurrentLocals().tenant = std::move(tenant); }

void AwaitTurn() {
  Fiber* fiber = OfThisThread<Fiber*>();
  if (fiber == nullptr || fiber->locals().tenant.empty()) return;
  fiber->Suspend([fiber] { fiber->Schedule(); });
}

void Waiter::Wake(bool outcome) {
  std::unique_lock lock(mutex_);
  if (outcome_) return;
  outcome_ = outcome;
  thread_woken_.notify_one();
  Fiber* fiber = parked_;
  lock.unlock();
  if (fiber != nullptr) fiber->Schedule();
}

bool Waiter::Park() {
  if (Fiber* fiber = OfThisThread<Fiber*>()) {
    fiber->Suspend([this, fiber] {
      std::unique_lock lock(mutex_);
      parked_ = fiber;
      if (!outcome_) return;
      lock.unlock();
      fiber->Schedule();
    });
  }
  std::unique_lock lock(mutex_);
  thread_woken_.wait(lock, [this] { return outcome_.has_value(); });
  return outcome_.value_or(false);
}

bool ParkFor(const std::shared_ptr<Waiter>& waiter, Duration timeout) {
  asio::steady_timer timer(Scheduler(), std::min<Duration>(timeout, std::chrono::years(100)));
  timer.async_wait([waiter](boost::system::error_code aborted) {
    if (!aborted) waiter->Wake(false);
  });
  Cancellation* cancellation = CurrentLocals().cancellation.get();
  if (cancellation == nullptr) return waiter->Park();
  {
    const std::lock_guard lock(cancellation->mutex);
    cancellation->waiters.insert(waiter.get());
    if (cancellation->cancelled) waiter->Wake(false);
  }
  const bool outcome = waiter->Park();
  const std::lock_guard lock(cancellation->mutex);
  cancellation->waiters.erase(waiter.get());
  return outcome;
}

bool WaitReady(int fd, Io io, Duration timeout) {
  using Stream = asio::posix::stream_descriptor;
  Stream stream(Scheduler());
  boost::system::error_code error;
  if (stream.assign(fd, error)) return false;
  const auto waiter = std::make_shared<Waiter>();
  stream.async_wait(io == Io::kRead ? Stream::wait_read : Stream::wait_write,
                    [waiter](boost::system::error_code /*error*/) { waiter->Wake(true); });
  const bool ready = ParkFor(waiter, timeout);
  stream.release();
  return ready;
}

struct Watch::State {
  enum class Side : std::uint8_t { kReady, kExhausted, kAwaited };

  std::atomic<Side>& side(Io io) { return sides.at(static_cast<std::size_t>(io)); }

  std::shared_ptr<Event> wake;
  asio::posix::stream_descriptor stream{Scheduler()};
  std::array<std::atomic<Side>, 2> sides{};
};

Watch::Watch(int fd, std::shared_ptr<Event> wake) : state_(std::make_shared<State>()) {
  state_->wake = std::move(wake);
  state_->stream.assign(fd);
}

Watch::~Watch() { state_->stream.release(); }

bool Watch::Ready(Io io) {
  using Stream = asio::posix::stream_descriptor;
  const State::Side side = state_->side(io);
  if (side != State::Side::kExhausted) return side == State::Side::kReady;
  state_->side(io) = State::Side::kAwaited;
  state_->stream.async_wait(io == Io::kRead ? Stream::wait_read : Stream::wait_write,
                            [state = state_, io](boost::system::error_code /*error*/) {
                              state->side(io) = State::Side::kReady;
                              state->wake->Set();
                            });
  return false;
}

void Watch::Exhausted(Io io) {
  State::Side ready = State::Side::kReady;
  state_->side(io).compare_exchange_strong(ready, State::Side::kExhausted);
}

void UseOneThreadPerCore() { spare_threads = 0; }

}  // namespace ans::async
