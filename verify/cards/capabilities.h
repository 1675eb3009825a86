#pragma once
#include <filesystem>
#include <optional>
#include <string>
#include <vector>

#include "base/clock.h"
#include "base/json/json.h"

// Capability certificates (treeship/agent-certificate/v1) and their trust store.
namespace ans::verify {

// A root of the kind agent_cert.
struct IssuerPin {
  std::string public_key;            // 32 bytes
  std::optional<std::string> agent;  // "agent://NAME", if it vouches for that agent alone
};

// One unknown kind or bad key fails the whole store, with the code BAD_TRUST_STORE.
Result<std::vector<IssuerPin>> ParseTrustStore(const Json& store);
// A missing file pins nothing. A file that other users may write is refused.
Result<std::vector<IssuerPin>> ReadTrustStore(const std::filesystem::path& file);
// Adds an entry to the file's `roots`, unless it is there. Makes the file if need be.
Status AddTrustRoot(const std::filesystem::path& file, const Json& root);

// Returns what is signed: `identity`, `capabilities` and `declaration`. The failures' codes, in the
// order of the checks: MALFORMED_CERTIFICATE, UNSUPPORTED_ALGORITHM, UNSUPPORTED_SIGNED_FIELDS,
// BAD_PUBLIC_KEY, NO_TRUST_CONFIGURED, UNTRUSTED_ISSUER, BAD_SIGNATURE, PAYLOAD_ENCODE,
// PIN_NOT_SCOPED_TO_AGENT, INVALID_SIGNATURE, BAD_PUBLIC_KEY (the agent's), SELF_SIGNED,
// CERTIFICATE_NOT_YET_VALID, CERTIFICATE_EXPIRED.
Result<Json> VerifyCapabilities(const Json& certificate, const std::vector<IssuerPin>& pins,
                                Time now);

}  // namespace ans::verify
