#include "cmd/cli/stop_signals.h"

#include <algorithm>
#include <cerrno>

namespace ans::cmd {

StopSignals::StopSignals() {
  sigemptyset(&signals_);
  for (const int signal : {SIGINT, SIGTERM, SIGHUP}) sigaddset(&signals_, signal);
  pthread_sigmask(SIG_BLOCK, &signals_, nullptr);
  (void)std::signal(SIGPIPE, SIG_IGN);
}

int StopSignals::Wait(Duration timeout) const {
  const timespec limit{timeout / 1s, timeout % 1s / 1ns};
  int signal = 0;
  do {
    signal = sigtimedwait(&signals_, nullptr, &limit);
  } while (signal < 0 && errno == EINTR);  // as after SIGSTOP and SIGCONT
  return std::max(signal, 0);
}

}  // namespace ans::cmd
