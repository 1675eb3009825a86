#pragma once
#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "base/clock.h"

// Waiting without holding a thread. Request handlers and jobs run on fibers, which share a few
// threads. Everything that waits here (and so the HTTP client, DNS queries and child processes)
// parks the calling fiber, or blocks if the caller is a plain thread. The same code therefore
// serves the server, the command line and the tests.
//
// A fiber may wake on another thread. So never wait while holding a std::mutex or a database
// transaction, or inside a catch block.
namespace ans::async {

// A set of fibers with one owner. Thread-safe.
class Group {
 public:
  Group();
  ~Group();  // Cancel, then Join

  // The fiber inherits the caller's request id. An escaping exception is logged.
  void Spawn(std::function<void()> body);
  // Makes every present and future timed wait of these fibers end at once, as a time-out.
  void Cancel();
  void Join();
  // False if fibers are still running after `timeout`.
  bool JoinFor(Duration timeout);

  struct State;

 private:
  std::shared_ptr<State> state_;
};

// Whether the calling fiber's group has been cancelled. Loops that wait must check it.
bool Cancelled();

// A flag to wait for. It stays set until Reset. Thread-safe, with any number of waiters.
class Event {
 public:
  Event();
  ~Event();
  void Set();
  void Reset();
  [[nodiscard]] bool IsSet() const;
  // Not ended by cancellation: only for what is certain to happen.
  void Wait();
  // False on time-out or cancellation.
  bool WaitFor(Duration timeout);

 private:
  struct State;
  std::shared_ptr<State> state_;
};

// False if cancelled.
bool Sleep(Duration duration);

enum class Io : std::uint8_t { kRead, kWrite };
// Waits until a non-blocking descriptor is ready. False on time-out or cancellation.
bool WaitReady(int fd, Io io, Duration timeout);

// Runs the tasks side by side and returns when all have. They share the caller's cancellation.
void All(std::vector<std::function<void()>> tasks);

// Tenants that wait take turns. With one permit it is a mutex that may be held while waiting.
class Semaphore {
 public:
  explicit Semaphore(int permits);
  ~Semaphore();
  // The names that std::lock_guard needs. Not ended by cancellation.
  void lock();    // NOLINT(readability-identifier-naming)
  void unlock();  // NOLINT(readability-identifier-naming)

 private:
  struct State;
  std::unique_ptr<State> state_;
};

// The id that the calling fiber's log lines carry; empty if none.
std::string RequestId();
void SetRequestId(std::string id);

}  // namespace ans::async
