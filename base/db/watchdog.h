#pragma once
#include <atomic>
#include <chrono>
#include <string>

#include "base/clock.h"
#include "base/os/file.h"

// libpq waits for ever for a server that is frozen, since its kernel still answers. A thread ends
// such waits by shutting their sockets down. Only this folder includes it.
namespace ans::db {

// One connection under watch. Once a call has waited two seconds, the server is probed, and if it
// does not answer that either, it is silent: all calls to it are ended.
class Watch {
 public:
  // `server` is the connection string of one host. A call is also ended after `limit`, unless that
  // is zero.
  Watch(std::string server, Duration limit);
  Watch(const Watch&) = delete;
  Watch& operator=(const Watch&) = delete;
  ~Watch();

  // Whether the last probe got no answer, so that connecting would only waste a thread.
  [[nodiscard]] bool ServerIsSilent() const;
  // `address` holds the settings that lead to this very server, should its name stand for several.
  void SetSocket(int socket, std::string address);

  // Marks a call for as long as it lives.
  class Call {
   public:
    explicit Call(Watch& watch) : watch_(watch) { watch_.began_ = Steady::now(); }
    Call(const Call&) = delete;
    Call& operator=(const Call&) = delete;
    ~Call() { watch_.began_ = kIdle; }

   private:
    Watch& watch_;
  };

 private:
  class Dog;
  using Steady = std::chrono::steady_clock;
  static constexpr Steady::time_point kIdle = Steady::time_point::max();

  const std::string server_;
  const Duration limit_;
  std::string address_;
  Descriptor socket_;  // a duplicate, as libpq may close its own and the number be used again
  std::atomic<Steady::time_point> began_ = kIdle;
};

}  // namespace ans::db
