#pragma once
#include <atomic>
#include <condition_variable>
#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <unordered_set>

#include "base/async/fiber.h"

// The scheduler below fiber.h. Only this folder includes it.
namespace ans::async {

class Fiber;

// One wait of one fiber or thread. The first Wake decides the outcome.
class Waiter {
 public:
  void Wake(bool outcome);
  bool Park();

 private:
  std::mutex mutex_;
  std::condition_variable thread_woken_;
  std::optional<bool> outcome_;
  Fiber* parked_ = nullptr;
};

// The waits that one Group::Cancel ends.
struct Cancellation {
  std::mutex mutex;
  std::atomic<bool> cancelled = false;
  std::unordered_set<Waiter*> waiters;
};

// What a fiber carries in place of thread-local variables. A plain thread has one too.
struct Locals {
  std::shared_ptr<Cancellation> cancellation;
  std::string request_id;
  std::string tenant;
  int permits_held = 0;  // of semaphores
};
Locals& CurrentLocals();

void StartFiber(Locals locals, std::function<void()> body);

// Park, but the outcome is false after `timeout` or on cancellation.
bool ParkFor(const std::shared_ptr<Waiter>& waiter, Duration timeout);

}  // namespace ans::async
