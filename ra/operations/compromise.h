#pragma once
#include <functional>
#include <set>
#include <string>
#include <vector>

#include "base/jobs/worker.h"
#include "ra/lifecycle/transaction.h"
#include "ra/model/compromised_keys.h"

// A compromise ends a key, and not only the registration that is revoked for it.
namespace ans::ra {

// Which of a registration's keys KEY_COMPROMISE is about.
using KeyKinds = std::set<CertificateKind>;
inline KeyKinds BothKeys() { return {CertificateKind::kIdentity, CertificateKind::kServer}; }

// Empty for any other reason.
struct Compromise {
  std::set<std::pair<CertificateKind, std::string>> keys;
  std::vector<KeyLoss> affected;
};

// Runs `end`, which revokes or cancels the registration for `cause`. For KEY_COMPROMISE the same
// transaction bars its keys, even if it had ended before, and those who share them then lose
// them.
Result<Compromise> EndRegistration(const Context& context, const std::string& caller,
                                   const Registration& which, const Cause& cause,
                                   const KeyKinds& kinds,
                                   const std::function<Status(Transaction&, Registration&)>& end);

// What the operator's revocation of all these for KEY_COMPROMISE would reach. Changes nothing.
Result<std::vector<KeyLoss>> ForeseeLosses(const Context& context,
                                           const std::vector<Registration>& registrations,
                                           const KeyKinds& kinds);
// Whether it was revoked only because it shared its identity key with one that was.
bool FellWithAnother(const Registration& registration);

// Bars one key of `source` for a provider, or for all, and leaves its other users to the job.
// Returns whether that is news.
bool DeclareCompromise(Transaction& change, const NamedKey& key,
                       const std::optional<std::string>& provider_id, const std::string& source);

// The job ra.key_losses: sees to those that EndRegistration did not get to.
Result<jobs::Next> SettleKeyLosses(const Context& context, const jobs::Job& job);

}  // namespace ans::ra
