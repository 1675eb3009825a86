#pragma once
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "ca/rotation/change.h"

// Each step of an operator's is first planned, which checks it and changes nothing. A dry run
// stops there.
namespace ans::ca {

struct Situation {
  const Hierarchy& hierarchy;
  const Options& options;
  Time now;
  bool force = false;
  // The key that waits for a certificate from an offline root.
  std::optional<certs::PublicKey> requested_key;
};

struct Plan {
  std::string summary;
  std::string notice;  // its kind in the log
  // Empty if the step has been taken already.
  std::function<Status(Change&)> apply;
  std::vector<std::string> warnings;

  // The issuers whose live certificates the step revokes, why, and whether that needs `force`.
  std::vector<std::string> doomed;
  Reason reason = Reason::kCessationOfOperation;
  bool needs_force = true;
};

// When the next root will have been in the bundle long enough.
Time SwitchTime(const Hierarchy& hierarchy, const Options& options);

Result<Plan> PlanStart(const Situation& situation);
Result<Plan> PlanSwitch(const Situation& situation);
Result<Plan> PlanFinish(const Situation& situation);
Result<Plan> PlanAbort(const Situation& situation);
// If `replaced_id` is given, the step counts as taken once that issuer is no longer at work.
Result<Plan> PlanNewIntermediate(const Situation& situation,
                                 const std::optional<std::string>& replaced_id);

Result<Plan> PlanRevokeIntermediate(const Situation& situation, const std::string& issuer_id,
                                    Reason reason);
Result<Plan> PlanCompromise(const Situation& situation, const std::string& issuer_id);

// Files as people save them. `key` and `chain` may be empty.
struct ImportFiles {
  std::string certificate;
  std::string key;
  std::string chain;
};
Result<Plan> PlanImport(const Situation& situation, const ImportFiles& files);

// kNotFound names the member "issuer".
Result<const Issuer*> NamedIssuer(const Hierarchy& hierarchy, const std::string& id);

// What start and import share: the refusal while a rotation is under way, and the warning for
// a new root with `depth` CAs from itself down.
Status CheckNoRotation(const Hierarchy& hierarchy);
std::vector<std::string> CrossSigningWarnings(const Situation& situation, int depth);

}  // namespace ans::ca
