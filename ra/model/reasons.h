#pragma once
#include <string>
#include <string_view>

#include "ca/reason.h"

// The public codes for why a registration was revoked: RFC 5280's, and a few of the registry's.
namespace ans::ra {

inline constexpr const char* kSuperseded = "SUPERSEDED";
inline constexpr const char* kKeyCompromise = "KEY_COMPROMISE";
inline constexpr const char* kDomainLost = "DOMAIN_LOST";
inline constexpr const char* kIntegrityFailure = "INTEGRITY_FAILURE";

// A code that a caller may give, in any case, with hyphens or underscores.
Result<std::string> ParseReasonCode(std::string_view text);

// What the CRL says. Any cause of failure is a cessation of operation.
ca::Reason CrlReason(std::string_view code);

}  // namespace ans::ra
