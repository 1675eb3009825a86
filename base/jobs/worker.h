#pragma once
#include <functional>
#include <memory>
#include <optional>
#include <string>

#include "base/clock.h"
#include "base/db/database.h"
#include "base/db/listener.h"
#include "base/jobs/queue.h"

namespace ans::jobs {

// When to run again; kDone removes the job. This is how a timer repeats.
using Next = std::optional<Time>;
inline constexpr Next kDone = std::nullopt;

// Runs on a fiber, and must be safe to repeat. A failure is retried for ever, with backoff or
// after its `retry_after`: a handler that gives up records why and returns kDone.
using Handler = std::function<Result<Next>(const Job&)>;

struct WorkerOptions {
  int max_running = 128;
  // Renewed while a job runs. Others take over the jobs of a dead instance after this long.
  Duration lease = 4s;
  Duration first_backoff = 100ms;
  Duration max_backoff = 60s;
};

// Claims and runs the jobs of the kinds that it has handlers for. Due times follow `clock`.
class Worker {
 public:
  Worker(db::Database& database, db::Listener& listener, const Clock& clock,
         WorkerOptions options = {});
  ~Worker();

  // Before Start.
  void Handle(std::string kind, Handler handler);
  // Before Start. No job begins while `condition` fails. It is asked on a fiber, and often.
  void PauseUnless(std::function<Status()> condition);
  void Start();
  // Looks for due jobs now. Needed only after the clock has jumped.
  void Wake();
  // Claims no more, gives running jobs `grace` to finish, then cancels their waits.
  void Stop(Duration grace = 2s);

 private:
  class Loop;
  std::unique_ptr<Loop> loop_;
};

}  // namespace ans::jobs
