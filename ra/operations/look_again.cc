#include "dns/domain_connect/service.h"
#include "ra/lifecycle/jobs.h"
#include "ra/lifecycle/transaction.h"
#include "ra/model/reinstatement.h"
#include "ra/operations/operations.h"
#include "ra/operations/status.h"

namespace ans::ra {
namespace {

// Returns whether a job is to say what it sees.
bool WakeJobs(Transaction& change, Registration& registration) {
  const Order order = NewestOrder(change.tx, registration.id);
  if (order.open()) change.Enqueue(job::kOrder, order.id);
  if (registration.state != State::kPendingValidation) {
    change.Enqueue(job::kRecords, registration.host.text());
  }
  if (registration.state == State::kSuspended ||
      ReinstatementUnconfirmed(change.tx, registration.id)) {
    change.Enqueue(job::kIntegrity, registration.host.text());
  }
  // So that whoever waits next hears of this look, not of the last one.
  registration.waiting = {};
  change.Save(registration);
  return order.open() || registration.pending();
}

}  // namespace

Status CheckNow(const Context& context, const Caller& caller, const Registration& which) {
  const auto wake = [](Transaction& change, Registration& registration) -> Result<bool> {
    if (!registration.pending() && !registration.live())
      return WrongState(registration, "check DNS");
    return WakeJobs(change, registration);
  };
  if (ANS_TRY(Change(context, which, caller.text(), wake))) return {};
  const std::vector<dns::Sighting> sightings = ANS_TRY(LookForListed(context, which.id));
  return Change(context, which, caller.text(),
                [&](Transaction& change, Registration& registration) -> Status {
                  registration.findings.Remember(sightings);
                  SaveFindings(change.tx, registration);
                  return {};
                });
}

Status AcceptBronze(const Context& context, const Caller& caller, const Registration& which) {
  return Change(context, which, caller.text(),
                [](Transaction& change, Registration& registration) -> Status {
                  if (registration.accepts_bronze) return {};
                  if (!registration.pending() && !registration.live()) {
                    return WrongState(registration, "accept bronze");
                  }
                  change.tx.Send("UPDATE ra_registrations SET accepts_bronze = true WHERE id = $1",
                                 {registration.id});
                  change.Note(registration, "bronze_accepted");
                  WakeJobs(change, registration);
                  return {};
                });
}

Result<dns::Name> AcceptConsent(const Context& context, const std::string& state,
                                const std::string& code) {
  if (context.domain_connect == nullptr) return NotFound("this registry has no Domain Connect");
  const auto connection = ANS_TRY(context.domain_connect->Accept(state, code));
  ANS_TRY(context.database.Transact([&](db::Tx& tx) -> Status {
    Transaction change(context, tx, connection.host, "owner");
    for (auto& list : {LoadUnproved(tx, connection.host, connection.user),
                       LoadProved(tx, connection.host, connection.user)}) {
      for (Registration registration : list) {
        change.Note(registration, "dns_consent_given", "at " + connection.dns_host.name);
        WakeJobs(change, registration);
      }
    }
    return {};
  }));
  return connection.host;
}

}  // namespace ans::ra
