#pragma once
#include <functional>

#include "base/json/json.h"
#include "ca/authority.h"
#include "ca/rotation/plan.h"

namespace ans::ca {

struct StepOptions {
  bool dry_run = false;
  bool force = false;
};

using Planner = std::function<Result<Plan>(const Situation&)>;

// Carries out each step in one transaction, during which no certificate is recorded. Its answers
// are the CA's status and what the step did. Thread-safe.
class Rotator {
 public:
  Rotator(Context& context, Publisher& publisher, Revoker& revoker)
      : context_(context), publisher_(publisher), revoker_(revoker) {}

  Status Initialize();
  Result<Json> Run(const Planner& planner, StepOptions options, const RevocationHook& on_revoked);
  // Makes a key, unless one is waiting already, and answers with a request for it.
  Result<Json> MakeCsr(bool dry_run);

 private:
  Status Apply(db::Tx& tx, const Situation& situation, const Plan& plan, const db::Rows& doomed,
               const RevocationHook& on_revoked);
  void Publish(db::Tx& tx, const Hierarchy& hierarchy);

  Context& context_;
  Publisher& publisher_;
  Revoker& revoker_;
};

}  // namespace ans::ca
