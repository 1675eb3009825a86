#pragma once
#include <cstdint>
#include <string_view>

#include "base/result.h"

namespace ans::ca {

// The values are RFC 5280's CRLReason codes.
enum class Reason : std::uint8_t {
  kUnspecified = 0,
  kKeyCompromise = 1,
  kCaCompromise = 2,
  kAffiliationChanged = 3,
  kSuperseded = 4,
  kCessationOfOperation = 5,
  kCertificateHold = 6,
  kPrivilegeWithdrawn = 9,
  kAaCompromise = 10,
};

// "KEY_COMPROMISE".
std::string_view ReasonName(Reason reason);
// Reads that spelling or the RFC's "keyCompromise". The error lists the choices.
Result<Reason> ParseReason(std::string_view text);

}  // namespace ans::ca
