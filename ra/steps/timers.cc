#include <algorithm>

#include "ra/lifecycle/jobs.h"
#include "ra/lifecycle/transaction.h"
#include "ra/model/reasons.h"
#include "ra/steps/steps.h"

namespace ans::ra {
namespace {

// Tells which times have come, and remembers the soonest that has not.
class Alarms {
 public:
  explicit Alarms(Time now) : now_(now) {}
  bool Due(std::optional<Time> time) {
    if (!time) return false;
    if (*time > now_) next_ = std::min(*time, next_.value_or(Time::max()));
    return *time <= now_;
  }
  [[nodiscard]] jobs::Next next() const { return next_; }

 private:
  Time now_;
  jobs::Next next_;
};

Cause TimedOut(const Transaction& change, const Registration& registration) {
  std::string message = "not finished within " + FormatDuration(change.context.options.deadline);
  const auto& [what, detail] = registration.waiting;
  if (!what.empty()) message += ", while waiting for " + what + ": " + detail;
  return {"TIMED_OUT", message};
}

Status EndOverlaps(Transaction& change, Registration& registration, Alarms& alarms) {
  for (HeldCertificate& certificate : registration.certificates) {
    if (certificate.role != Role::kPrevious || !alarms.Due(certificate.good_until)) continue;
    // While the log is down its successor has not been handed out, so it is all the agent has.
    if (registration.Delivered(certificate.kind) == &certificate) {
      certificate.good_until = change.now + change.context.options.renewal_overlap;
      SaveCertificate(change.tx, certificate);
      alarms.Due(certificate.good_until);
      continue;
    }
    ANS_TRY(change.Retire(certificate));
    change.Note(registration, std::string(KindName(certificate.kind)) + "_certificate_retired",
                "serial " + certificate.serial);
    change.Enqueue(job::kRecords, registration.host.text());
    change.Save(registration);
  }
  return {};
}

Status RunLive(Transaction& change, Registration& registration, Alarms& alarms) {
  const Time expiry = registration.Current(CertificateKind::kIdentity)->not_after;
  // After a long stop both may be due, and the history tells which came first.
  if (alarms.Due(registration.due_at) && registration.due_at <= expiry) {
    if (registration.state == State::kDeprecated) {
      return change.Fire(registration, Event::kGraceOver,
                         {kSuperseded, "the grace period is over"});
    }
    // Time alone ends no remediation: the agent may have been mended while we were down.
    change.Enqueue(job::kIntegrity, registration.host.text());
  }
  if (alarms.Due(expiry)) {
    // One that it replaced may have had a longer life.
    for (HeldCertificate& held : registration.certificates) {
      if (held.kind == CertificateKind::kIdentity && held.role == Role::kPrevious &&
          held.not_after > change.now) {
        ANS_TRY(change.Retire(held));
      }
    }
    return change.Fire(registration, Event::kIdentityExpired,
                       {"EXPIRED", "the identity certificate expired at " + FormatTime(expiry)});
  }
  if (Order order = NewestOrder(change.tx, registration.id);
      order.open() && alarms.Due(order.created_at + change.context.options.deadline)) {
    ANS_TRY(change.Abandon(registration, order, TimedOut(change, registration)));
    change.Save(registration);
  }
  return EndOverlaps(change, registration, alarms);
}

}  // namespace

Result<jobs::Next> RunTimers(const Context& context, const jobs::Job& job) {
  const Registration which =
      ANS_TRY(context.database.Read([&](db::Tx& tx) { return LoadRegistration(tx, job.key); }));
  if (!which.pending() && !which.live()) return jobs::kDone;
  return Change(
      context, which, kSystem,
      [](Transaction& change, Registration& registration) -> Result<jobs::Next> {
        Alarms alarms(change.now);
        if (registration.live()) {
          ANS_TRY(RunLive(change, registration, alarms));
        } else if (statemachine::Apply(registration.state, Event::kTimedOut) &&
                   alarms.Due(registration.due_at)) {
          ANS_TRY(change.Fire(registration, Event::kTimedOut, TimedOut(change, registration)));
        }
        return alarms.next();
      });
}

}  // namespace ans::ra
