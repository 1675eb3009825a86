#include "ca/reason.h"

#include <algorithm>
#include <array>
#include <string>
#include <vector>

#include "base/text/strings.h"

namespace ans::ca {
namespace {

struct Named {
  Reason reason;
  std::string_view name;
};

constexpr auto kReasons = std::to_array<Named>({
    {Reason::kUnspecified, "UNSPECIFIED"},
    {Reason::kKeyCompromise, "KEY_COMPROMISE"},
    {Reason::kCaCompromise, "CA_COMPROMISE"},
    {Reason::kAffiliationChanged, "AFFILIATION_CHANGED"},
    {Reason::kSuperseded, "SUPERSEDED"},
    {Reason::kCessationOfOperation, "CESSATION_OF_OPERATION"},
    {Reason::kCertificateHold, "CERTIFICATE_HOLD"},
    {Reason::kPrivilegeWithdrawn, "PRIVILEGE_WITHDRAWN"},
    {Reason::kAaCompromise, "AA_COMPROMISE"},
});

std::string Folded(std::string_view text) {
  std::string folded = Lower(text);
  std::erase(folded, '_');
  return folded;
}

}  // namespace

std::string_view ReasonName(Reason reason) {
  return std::ranges::find(kReasons, reason, &Named::reason)->name;
}

Result<Reason> ParseReason(std::string_view text) {
  std::vector<std::string> names;
  for (const auto& [reason, name] : kReasons) {
    if (Folded(name) == Folded(text)) return reason;
    names.emplace_back(name);
  }
  return Invalid(Quote(text) + " is not one of " + Join(names, ", "));
}

}  // namespace ans::ca
