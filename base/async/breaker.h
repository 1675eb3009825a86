#pragma once
#include <chrono>
#include <map>
#include <mutex>
#include <string>

#include "base/result.h"

namespace ans::async {

// Keeps a peer that has stopped answering from tying up every job. From when a call to it has
// waited in vain until one is answered, only a few are let through at a time, and the rest fail at
// once as kUnavailable. Thread-safe.
class Breaker {
 public:
  // `call` returns a Result. `peer` tells peers apart, and names this one in the error.
  template <typename Call>
  auto Pass(const std::string& peer, const Call& call) -> decltype(call()) {
    ANS_TRY(Enter(peer));
    Passage passage{*this, peer};
    auto result = call();
    passage.answered = result || result.error().kind != ErrorKind::kUnavailable;
    return result;
  }

 private:
  using Steady = std::chrono::steady_clock;
  struct Passage {
    Breaker& breaker;
    const std::string& peer;
    Steady::time_point began = Steady::now();
    bool answered = false;
    ~Passage() { breaker.Leave(*this); }
  };
  struct Peer {
    int calls = 0;
    Steady::time_point doubted_until;
  };

  Status Enter(const std::string& peer);
  void Leave(const Passage& passage);

  std::mutex mutex_;
  std::map<std::string, Peer> peers_;
  std::size_t sweep_at_ = 1024;
};

}  // namespace ans::async
