#pragma once
#include <string>
#include <string_view>
#include <vector>

#include <functional>
#include "ra/context.h"
#include "ra/model/order.h"
#include "ra/model/registration.h"

namespace ans::ra {

// Who the history names for what the registry does by itself.
inline constexpr const char* kSystem = "system";

// The one way to change a host's registrations. It locks the host, so whatever is loaded through
// it stays true until the database transaction ends.
class Transaction {
 public:
  Transaction(const Context& context, db::Tx& tx, const dns::Name& host, std::string caller);

  // Applies `event` as the state machine decides: stores the new state, its history row, its log
  // event and its effects. If the state does not allow the event, it is kConflict.
  Status Fire(Registration& registration, Event event, const Cause& cause = {});

  // Queues an entry for the registration as it stands. Fire does so where the lifecycle asks for
  // one.
  Status Seal(const Registration& registration, Event event);

  // Stores a change that leaves the state alone.
  void Save(Registration& registration);
  // Adds a milestone to the registration's history.
  void Note(const Registration& registration, std::string_view event, std::string_view detail = "");

  // Has a job of ra/lifecycle/jobs.h run, at once unless told when.
  void Enqueue(const char* kind, std::string_view key, std::optional<Time> when = std::nullopt);

  // Gives up an open order, and takes back what it had prepared for any version of the host.
  Status Abandon(Registration& registration, Order& order, const Cause& cause);
  // Ends a registration's use of a certificate that is not its current one.
  Status Retire(HeldCertificate& certificate);

  // What LoadProved gives, but for this one.
  std::vector<Registration> Siblings(const Registration& registration);

  const Context& context;
  db::Tx& tx;
  const Time now;

 private:
  Status Perform(statemachine::Effect effect, Registration& registration, Event event);
  Status Settle(Registration& registration);
  void StartTimer(Registration& registration, Duration period);
  void Record(const Registration& registration, std::string_view event, State from,
              std::string_view detail);

  std::string caller_;
};

// Before a Transaction for a request that has proved nothing. A provider's such requests wait here
// for each other, so that the host's owner is never behind more than one of them.
void QueueAsApplicant(db::Tx& tx, const Registration& request);

// Loads a registration for a Transaction. One that is unproved is read ahead of the host's lock,
// and again only if it has changed since.
class FreshLoad {
 public:
  FreshLoad(db::Tx& tx, const Registration& which);
  Result<Registration> UnderLock() &&;

 private:
  db::Tx& tx_;
  const std::string& id_;
  std::optional<Registration> ahead_;
};

// Runs `work`, a `Result<T>(Transaction&, Registration&)`, on a freshly loaded registration, as
// Database::Transact does. `which` may be out of date.
template <typename Work>
auto Change(const Context& context, const Registration& which, const std::string& caller,
            const Work& work) {
  using Outcome = std::invoke_result_t<Work, Transaction&, Registration&>;
  return context.database.Transact([&](db::Tx& tx) -> Outcome {
    FreshLoad load(tx, which);
    Transaction transaction(context, tx, which.host, caller);
    Registration registration = ANS_TRY(std::move(load).UnderLock());
    return work(transaction, registration);
  });
}

// The error for something that a state does not allow: "cannot <what>: <name> is <STATE>".
Failure WrongState(const Registration& registration, std::string_view what);

// Shows what a job is waiting for, unless the registration has changed since it was loaded: then
// the job is about to look again. `note` adds what the job has found out meanwhile.
Status ShowWaiting(const Context& context, const Registration& loaded, const Waiting& waiting,
                   const std::function<void(Findings&)>& note = {});

}  // namespace ans::ra
