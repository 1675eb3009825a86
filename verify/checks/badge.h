#pragma once

#include <string>

#include "base/clock.h"
#include "dns/name.h"
#include "verify/checks/registrar.h"
#include "verify/report.h"

namespace ans::verify {

// Whose badge is wanted. An empty `id` or `version` is any, but one of them must be given.
struct BadgeSubject {
  dns::Name host;
  std::string id;
  std::string version;
};

// Fetches a badge and follows it from the pinned key to the agent's status. The report has those
// checks, and `agent` once the entry is proved to be the subject's newest.
Report CheckBadge(BadgeSource& registrar, const BadgeSubject& subject, const Clock& clock,
                  Duration max_age);

// The same checks, none of which could run.
Report UncheckedBadge(const std::string& reason);

}  // namespace ans::verify
