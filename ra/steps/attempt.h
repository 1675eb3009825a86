#pragma once
#include <functional>
#include <string>

#include "base/jobs/worker.h"
#include "ra/lifecycle/transaction.h"

namespace ans::ra {

// One run of an order's job.
struct Attempt {
  const Context& context;
  const jobs::Job& job;
  Registration registration;
  Order order;
  // What the step is busy with. The status shows it if the step has to be tried again.
  std::string busy_with;

  // Runs `work` on the freshly loaded registration and order, saves both, and keeps them.
  // Returns false, having done nothing, if the order has meanwhile left its stage.
  Result<bool> Commit(const std::function<Status(Transaction&, Registration&, Order&)>& work);

  // Shows `waiting`, with what has been seen, and comes back at `when`.
  Result<jobs::Next> Wait(const Waiting& waiting, jobs::Next when,
                          std::vector<dns::Sighting> sightings = {}) const;

  // Makes these the order's challenges in the managed zones, and under the owner's consent.
  Status Publish(const std::vector<dns::Record>& challenges,
                 const std::vector<dns::Record>& consented = {}) const;
};

// Stage::kProving: checks the organization and the schemas, and proves control of the domain.
Result<jobs::Next> Prove(Attempt& attempt);
// Stage::kIssuing: gets the server certificate, and for a new registration the identity's too.
Result<jobs::Next> Issue(Attempt& attempt);
// Stage::kPublishing: once caches have any new TLSA records, puts the new certificates in place.
Result<jobs::Next> FinishRenewal(Attempt& attempt);

// Given the `outcome` of Prove or Issue: if the ACME CA holds up a renewal of both certificates,
// renews the identity without it. Returns the outcome of the whole.
Result<jobs::Next> LetIdentityGoAhead(Attempt& attempt, Result<jobs::Next> outcome);
// Puts a renewal's identity certificate in place, and leaves the order in its stage. Control of the
// domain must have been proved; `present` is what was found then, unless it is stored already.
Status RenewIdentityAlone(Attempt& attempt, const std::optional<Findings>& present);

// The same certificate every time for one order.
Result<HeldCertificate> IssueIdentity(Attempt& attempt);

}  // namespace ans::ra
