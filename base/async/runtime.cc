#include "base/async/runtime.h"

#include <algorithm>
#include <boost/asio/executor_work_guard.hpp>
#include <boost/asio/io_context.hpp>
#include <boost/asio/posix/stream_descriptor.hpp>
#include <boost/asio/post.hpp>
#include <boost/asio/steady_timer.hpp>
#include <boost/context/fiber.hpp>
#include <boost/context/protected_fixedsize_stack.hpp>
#include <csignal>
#include <thread>

#if defined(ANS_SANITIZE_ADDRESS)
#include <sanitizer/asan_interface.h>
#elif defined(ANS_SANITIZE_THREAD)
#include <sanitizer/tsan_interface.h>
#endif

namespace ans::async {
namespace {

namespace asio = boost::asio;
namespace context = boost::context;

// Address space only: a page costs memory once it is touched.
constexpr std::size_t kStackBytes = std::size_t{512} * 1024;

asio::io_context& Scheduler() {
  // Never destroyed: its threads run until the process ends.
  static auto* const kScheduler = [] {
    auto* scheduler = new asio::io_context;
    // Database calls block their thread, so there are more threads than cores.
    const unsigned threads = 18 + std::thread::hardware_concurrency();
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

// The barrier keeps the compiler from reusing a thread's address after a fiber has moved.
template <typename T>
[[gnu::noinline]] T& OfThisThread() {
  thread_local T value{};
  asm volatile("" ::: "memory");
  return value;
}

// Keeps some stacks for the next fibers: mapping and unmapping one costs more than a short fiber.
class StackAllocator {
 public:
  static context::stack_context Take() {
    std::unique_lock lock(Spares().mutex);
    std::vector<context::stack_context>& stacks = Spares().stacks;
    if (stacks.empty()) {
      lock.unlock();
      return context::protected_fixedsize_stack(kStackBytes).allocate();
    }
    const context::stack_context stack = stacks.back();
    stacks.pop_back();
    return stack;
  }

  // NOLINTNEXTLINE(readability-identifier-naming): Boost.Context's name
  static void deallocate(context::stack_context& stack) {
    std::unique_lock lock(Spares().mutex);
    if (Spares().stacks.size() < kMostSpares) {
      Spares().stacks.push_back(stack);
      return;
    }
    lock.unlock();
    context::protected_fixedsize_stack(kStackBytes).deallocate(stack);
  }

 private:
#if defined(ANS_SANITIZE_ADDRESS) || defined(ANS_SANITIZE_THREAD)
  static constexpr std::size_t kMostSpares = 0;  // they forget a stack only when it is unmapped
#else
  static constexpr std::size_t kMostSpares = 256;
#endif
  struct Pool {
    std::mutex mutex;
    std::vector<context::stack_context> stacks;
  };
  static Pool& Spares() {
    // Never destroyed, like the scheduler.
    static auto* const kPool = new Pool;
    return *kPool;
  }
};

// A fiber's stack. Whatever switches to it does so within Visit, which tells the sanitizers.
class Stack {
 public:
  Stack() = default;
  Stack(const Stack&) = delete;
  Stack& operator=(const Stack&) = delete;

  // The result owns the memory.
  template <typename Body>
  context::fiber Start(Body body) {
    memory_ = StackAllocator::Take();
    context::fiber fiber;
    Visit([&] {
      fiber = {std::allocator_arg, context::preallocated(memory_.sp, memory_.size, memory_),
               StackAllocator(), std::move(body)};
    });
    return fiber;
  }

  void Visit(const auto& jump) {
#if defined(ANS_SANITIZE_ADDRESS)
    const void* bottom = nullptr;
    std::size_t size = 0;
    __sanitizer_start_switch_fiber(nullptr, static_cast<char*>(memory_.sp) - memory_.size,
                                   memory_.size);
    __sanitizer_finish_switch_fiber(nullptr, &bottom, &size);
    jump();
    __sanitizer_start_switch_fiber(nullptr, bottom, size);
    __sanitizer_finish_switch_fiber(nullptr, nullptr, nullptr);
#elif defined(ANS_SANITIZE_THREAD)
    void* const visitor = __tsan_get_current_fiber();
    __tsan_switch_to_fiber(identity_.get(), 0);
    jump();
    __tsan_switch_to_fiber(visitor, 0);
#else
    jump();
#endif
  }

 private:
  context::stack_context memory_;
#if defined(ANS_SANITIZE_THREAD)
  std::unique_ptr<void, void (*)(void*)> identity_{__tsan_create_fiber(0), __tsan_destroy_fiber};
#endif
};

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
    asio::post(Scheduler(), [this] { Resume(); });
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

}  // namespace ans::async
