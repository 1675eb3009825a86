#pragma once
#include <memory>
#include <optional>
#include <string>

#include "proxy/policy.h"
#include "verify/dpop/checker.h"

namespace ans::proxy {

// A caller that may pass.
struct Admitted {
  Verdicts::Held verdict;
  std::shared_ptr<const Peer> peer;
  std::optional<verify::DpopCaller> proof;  // if so, its body is yet to be checked
};

// Judges callers, for `in` and `auth`. Thread-safe, and may wait.
class Gate {
 public:
  static Result<std::unique_ptr<Gate>> Create(const CommonOptions& options, Policy policy,
                                              const Clock& clock);
  Gate(verify::Verifier verifier, Policy policy, Duration recheck, const Clock& clock);

  // For a certificate whose key the caller has shown that it holds.
  Result<Verdicts::Held> VerdictOn(const std::string& fingerprint,
                                   const std::function<certs::Chain()>& chain);
  Result<Admitted> ByCertificate(const Verdicts::Held& verdict);
  // Also words the refusal of a caller that brings nothing.
  Result<Admitted> ByProof(const verify::DpopRequest& request);
  Status CheckContent(const Admitted& caller, std::string_view sha256);

  [[nodiscard]] const Policy& policy() const { return policy_; }
  [[nodiscard]] const Verdicts& verdicts() const { return verdicts_; }

 private:
  verify::Verifier verifier_;
  Policy policy_;
  verify::DpopChecker proofs_;
  Verdicts verdicts_;
};

void AddIdentityHeaders(const Peer& peer, http::Headers& headers);

}  // namespace ans::proxy
