#include "ra/model/reasons.h"

#include <algorithm>
#include <vector>

#include "base/text/strings.h"

namespace ans::ra {

Result<std::string> ParseReasonCode(std::string_view text) {
  const std::vector<std::string> codes{
      "DECOMMISSIONED",         "KEY_COMPROMISE",      "SUPERSEDED",
      "CESSATION_OF_OPERATION", "AFFILIATION_CHANGED", "PRIVILEGE_WITHDRAWN",
      "CA_COMPROMISE",          "AA_COMPROMISE",       "UNSPECIFIED"};
  std::string code = Upper(text);
  std::ranges::replace(code, '-', '_');
  if (const auto reason = ca::ParseReason(text)) code = ca::ReasonName(*reason);
  if (std::ranges::find(codes, code) != codes.end()) return code;
  return Invalid(Quote(text) + " is not one of " + Join(codes, ", "));
}

ca::Reason CrlReason(std::string_view code) {
  if (code == kDomainLost || code == kIntegrityFailure) return ca::Reason::kPrivilegeWithdrawn;
  return ca::ParseReason(code).value_or(ca::Reason::kCessationOfOperation);
}

}  // namespace ans::ra
