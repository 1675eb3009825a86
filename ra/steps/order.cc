#include <algorithm>

#include "acme/client.h"
#include "base/async/fiber.h"
#include "base/text/strings.h"
#include "ca/authority.h"
#include "dns/domain_connect/service.h"
#include "dns/ledger/publisher.h"
#include "ra/model/compromised_keys.h"
#include "ra/model/usage.h"
#include "ra/operations/status.h"
#include "ra/providers/consents.h"
#include "ra/steps/attempt.h"
#include "ra/steps/rate_limit.h"
#include "ra/steps/steps.h"

namespace ans::ra {
namespace {

Result<acme::RevocationReason> WhyUnwanted(const Attempt& attempt,
                                           const certs::Certificate& certificate) {
  const Status sound = attempt.context.database.Read([&](db::Tx& tx) {
    return CheckKeyIsSound(tx, attempt.registration.provider_id, certificate.public_key());
  });
  if (sound) return acme::RevocationReason::kCessationOfOperation;
  if (sound.error().code == kKeyCompromised) return acme::RevocationReason::kKeyCompromise;
  return Failure(sound.error());
}

// Takes back whatever an order that is past issuing has left: because it failed, or because an
// instance that was frozen went on with an earlier stage.
Result<jobs::Next> CleanUp(const Attempt& attempt) {
  const Context& context = attempt.context;
  const bool went_ahead =
      attempt.order.renewal && IdentityFrom(attempt.registration, attempt.order) != nullptr;
  if (attempt.order.stage == Stage::kFailed && !went_ahead) {
    // A crash or a cancellation may have come between its issuance and our storing it.
    ANS_TRY(context.database.Transact([&](db::Tx& tx) {
      return context.ca.RevokeRequest(tx, attempt.order.id, ca::Reason::kCessationOfOperation);
    }));
  }
  // Neither server's outage may keep us from the other.
  const Status cleared = attempt.Publish({});
  const acme::Issuance issued = ANS_TRY(context.acme.Abandon(attempt.order.id));
  if (issued.come_back) return context.clock.Now() + *issued.come_back;
  if (!issued.chain.empty()) {
    // A CA may give two orders for one host and key the same certificate.
    const Usage usage = ANS_TRY(context.database.Read(
        [&](db::Tx& tx) -> Result<Usage> { return UsageOf(tx, issued.chain[0].fingerprint()); }));
    if (!usage.in_use) {
      ANS_TRY(context.acme.Revoke(issued.chain[0], ANS_TRY(WhyUnwanted(attempt, issued.chain[0]))));
    }
  }
  ANS_TRY(context.database.Transact([&](db::Tx& tx) -> Status {
    context.acme.Forget(tx, attempt.order.id);
    return {};
  }));
  ANS_TRY(cleared);
  return jobs::kDone;
}

// An order needs every one of its challenges.
Status AllOrNothing(const Result<dns::Publication>& publication) {
  Status status;
  for (const dns::Refusal& refusal : ANS_TRY(publication).refused) {
    if (refusal.lasting && !refusal.removal) {
      return Fail(ErrorKind::kConflict, kRecordRefused, refusal.error.message);
    }
    status = Unavailable(refusal.error.message);
  }
  return status;
}

Result<jobs::Next> GiveUp(Attempt& attempt, const Error& error) {
  // First, so that whoever sees the failure finds DNS clean. CleanUp makes sure of it.
  (void)attempt.Publish({});
  const Cause cause{error.code, Printable(Truncate(error.message, 2000))};
  ANS_TRY(
      attempt.Commit([&](Transaction& change, Registration& registration, Order& order) -> Status {
        ANS_TRY(change.Abandon(registration, order, cause));
        return order.renewal ? Status() : change.Fire(registration, Event::kFailed, cause);
      }));
  return jobs::kDone;
}

Result<jobs::Next> ProveAgain(Attempt& attempt, const Error& why) {
  const std::string reason = Printable(Truncate(why.message, 900));
  const std::string message = reason + "; a new order follows";
  std::int64_t losses = 0;
  ANS_TRY(
      attempt.Commit([&](Transaction& change, Registration& registration, Order& order) -> Status {
        order.stage = Stage::kProving;
        registration.waiting = {"acme_ca", message};
        losses = change.tx
                     .One(
                         "SELECT count(*) FROM ra_history WHERE registration_id = $1 "
                         "AND event = 'acme_order_lost' AND at >= $2",
                         {registration.id, order.created_at})[0]
                     .integer();
        change.Note(registration, "acme_order_lost", reason);
        return {};
      }));
  // The job's own backoff starts afresh with each step that succeeds in between, and CAs limit
  // how many orders an account may place.
  const std::chrono::seconds pause((1 << std::min<std::int64_t>(losses, 12)) - 1);
  return Failure(Error{ErrorKind::kUnavailable, std::string(acme::kOrderLost), message, pause});
}

}  // namespace

Result<bool> Attempt::Commit(
    const std::function<Status(Transaction&, Registration&, Order&)>& work) {
  using Both = std::optional<std::pair<Registration, Order>>;
  Both saved =
      ANS_TRY(Change(context, registration, kSystem,
                     [&](Transaction& change, Registration& fresh) -> Result<Both> {
                       Order fresh_order = LoadOrder(change.tx, order.id);
                       if (fresh_order.stage != order.stage || fresh_order.token != order.token)
                         return std::nullopt;
                       fresh.waiting = {};
                       EndRateLimit(change, fresh, fresh_order);
                       const std::int64_t revision = fresh.revision;
                       ANS_TRY(work(change, fresh, fresh_order));
                       SaveOrder(change.tx, fresh_order);
                       if (fresh.revision == revision) change.Save(fresh);
                       return std::pair(std::move(fresh), std::move(fresh_order));
                     }));
  if (!saved) return false;
  std::tie(registration, order) = *std::move(saved);
  return true;
}

Result<jobs::Next> Attempt::Wait(const Waiting& waiting, jobs::Next when,
                                 std::vector<dns::Sighting> sightings) const {
  if (waiting.what == kWaitChallenge) sightings = ANS_TRY(LookForListed(context, registration.id));
  ANS_TRY(ShowWaiting(context, registration, waiting,
                      [&](Findings& findings) { findings.Remember(sightings); }));
  return when;
}

Status Attempt::Publish(const std::vector<dns::Record>& challenges,
                        const std::vector<dns::Record>& consented) const {
  const std::string owner = "order/" + order.id;
  Status granted = AllOrNothing(context.publisher.Publish(owner, challenges, &job));
  if (context.domain_connect == nullptr) return granted;
  const auto connection =
      ANS_TRY(context.database.Read([&](db::Tx& tx) -> Result<std::optional<Connection>> {
        return ConnectionOf(context, tx, registration);
      }));
  if (!connection) return granted;
  if (!consented.empty() && !connection->Writes(consented.front())) {
    return Unavailable("the owner's consent has just ended");
  }
  ANS_TRY(AllOrNothing(context.domain_connect->Publish(*connection, owner, consented, &job)));
  return granted;
}

Waiting HeldUpBy(std::string what, const Error& error) {
  const bool ours = error.kind == ErrorKind::kInternal || error.code == "DATABASE_UNAVAILABLE";
  return {std::move(what),
          ours ? "a fault in the registry, which its operator can see" : error.message};
}

Time NextPoll(Time since, Time now) {
  return now + std::clamp<Duration>((now - since) / 10, 1s, 5min);
}

Result<jobs::Next> AdvanceOrder(const Context& context, const jobs::Job& job) {
  Attempt attempt{context, job};
  ANS_TRY(context.database.Read([&](db::Tx& tx) -> Status {
    attempt.order = LoadOrder(tx, job.key);
    attempt.registration = ANS_TRY(LoadRegistration(tx, attempt.order.registration_id));
    return {};
  }));
  const Stage stage = attempt.order.stage;
  if (stage > Stage::kIssuing) {
    const jobs::Next again = ANS_TRY(CleanUp(attempt));
    if (again || !attempt.order.open()) return again;
  }

  auto outcome = stage == Stage::kProving   ? Prove(attempt)
                 : stage == Stage::kIssuing ? Issue(attempt)
                                            : FinishRenewal(attempt);
  if (!async::Cancelled()) outcome = LetIdentityGoAhead(attempt, std::move(outcome));
  if (async::Cancelled()) return outcome;
  if (!outcome && outcome.error().code == acme::kRateLimited) {
    return AwaitRateLimit(attempt, outcome.error());
  }
  if (attempt.order.limited_until) ANS_TRY(ResumeDeadline(attempt));
  if (outcome) return outcome;
  const Error& error = outcome.error();
  if (error.code == acme::kOrderLost) return ProveAgain(attempt, error);
  if (!error.transient()) return GiveUp(attempt, error);
  ANS_TRY(ShowWaiting(context, attempt.registration, HeldUpBy(attempt.busy_with, error)));
  return outcome;
}

}  // namespace ans::ra
