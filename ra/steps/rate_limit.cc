#include "ra/steps/rate_limit.h"

#include <algorithm>

#include "base/text/strings.h"
#include "ra/lifecycle/jobs.h"

namespace ans::ra {
namespace {

// The deadline is moved at once by all of the wait that is foreseen, and corrected when it ends.
void Excuse(Registration& registration, Order& order, Duration more) {
  more = std::max(more, -order.excused);
  order.excused += more;
  if (registration.pending() && registration.due_at) *registration.due_at += more;
}

}  // namespace

void EndRateLimit(Transaction& change, Registration& registration, Order& order) {
  const std::optional<Time> foreseen = std::exchange(order.limited_until, std::nullopt);
  if (!foreseen) return;
  Excuse(registration, order, change.now - *foreseen);
  change.Enqueue(job::kTimer, registration.id);
}

Status ResumeDeadline(Attempt& attempt) {
  attempt.registration =
      ANS_TRY(Change(attempt.context, attempt.registration, kSystem,
                     [&](Transaction& change, Registration& registration) -> Result<Registration> {
                       Order order = LoadOrder(change.tx, attempt.order.id);
                       EndRateLimit(change, registration, order);
                       SaveOrder(change.tx, order);
                       change.Save(registration);
                       return registration;
                     }));
  return {};
}

Result<jobs::Next> AwaitRateLimit(Attempt& attempt, const Error& error) {
  const Time again = attempt.context.clock.Now() + error.retry_after.value_or(0s);
  const Waiting waiting{"acme_ca", Printable(Truncate(error.message, 1000))};
  if (!attempt.order.limited_until || attempt.registration.waiting != waiting) {
    // Committing ends any earlier wait, so none is counted twice.
    ANS_TRY(attempt.Commit([&](Transaction& change, Registration& registration, Order& order) {
      if (!attempt.order.limited_until)
        change.Note(registration, "acme_rate_limited", waiting.detail);
      order.limited_until = std::chrono::floor<std::chrono::seconds>(again);
      Excuse(registration, order, *order.limited_until - change.now);
      registration.waiting = waiting;
      return Status();
    }));
  }
  // Without a time, another CA is down and may soon be back.
  if (!error.retry_after) return Failure(error);
  return again;
}

}  // namespace ans::ra
