#pragma once
#include <memory>

#include "base/async/fiber.h"

namespace ans::async {

// The readiness of a descriptor that does not block. It costs less than WaitReady where there are
// many waits, and watches that share an event can be waited for together. For one fiber at a time.
class Watch {
 public:
  // `fd` must stay open for as long as this lives.
  Watch(int fd, std::shared_ptr<Event> wake);
  ~Watch();

  // Whether a call may succeed now. If not, the event is set once it may.
  bool Ready(Io io);
  // Says that a call would have blocked, or that the next one will.
  void Exhausted(Io io);

 private:
  struct State;
  std::shared_ptr<State> state_;
};

// For a program whose fibers never block, which is fastest with one thread a core. Must be called
// before any fiber starts or anything waits.
void UseOneThreadPerCore();

}  // namespace ans::async
