// A renewal of both certificates makes one log entry. But the private CA needs nothing from the
// public one, so when that one refuses or is slow, the identity goes ahead alone.
#include "ra/steps/attempt.h"

namespace ans::ra {
namespace {

// How long the CA may fail before an identity that is not yet due stops waiting for it.
constexpr Duration kHiccup = 10s;
// A longer pause than this is no ordinary wait for a CA that is at work.
constexpr Duration kOrdinaryPause = 30s;

bool IsWorthGoingAhead(const Attempt& attempt, const Error& error, Time now) {
  if (attempt.busy_with != "acme_ca" || error.kind == ErrorKind::kInternal ||
      error.code == "DATABASE_UNAVAILABLE") {
    return false;
  }
  return !error.transient() ||
         attempt.registration.Current(CertificateKind::kIdentity)->renew_after <= now ||
         now + error.retry_after.value_or(0s) > attempt.order.created_at + kHiccup;
}

}  // namespace

Result<jobs::Next> LetIdentityGoAhead(Attempt& attempt, Result<jobs::Next> outcome) {
  const Context& context = attempt.context;
  const Order& order = attempt.order;
  if (!order.renewal || order.stage > Stage::kIssuing || order.identity_first ||
      order.material.server_csr.empty() || !AwaitsIdentity(attempt.registration, order)) {
    return outcome;
  }
  const Time now = context.clock.Now();
  Waiting waiting;
  if (outcome) {
    if (outcome->value_or(now) < now + kOrdinaryPause) return outcome;
    waiting = ANS_TRY(context.database.Read([&](db::Tx& tx) {
                return LoadRegistration(tx, order.registration_id);
              })).waiting;
    if (!waiting.what.starts_with("acme")) return outcome;
  } else if (!IsWorthGoingAhead(attempt, outcome.error(), now)) {
    return outcome;
  }

  if (order.stage == Stage::kIssuing) {
    ANS_TRY(RenewIdentityAlone(attempt, std::nullopt));
  } else {
    const bool marked = ANS_TRY(attempt.Commit([](Transaction&, Registration&, Order& fresh) {
      fresh.identity_first = true;
      return Status();
    }));
    if (!marked) return jobs::kDone;
    const jobs::Next proving = ANS_TRY(Prove(attempt));
    if (attempt.order.identity_first) return proving;  // our token is not there yet
  }
  attempt.busy_with = "acme_ca";
  return outcome ? attempt.Wait(waiting, *outcome) : outcome;
}

}  // namespace ans::ra
