#pragma once
#include <string>
#include <string_view>

#include "certs/key.h"

// The Ed25519 keys of key identities, and the texts that they sign. Each text starts with a label
// of its own, so that no signature can be passed off as another kind.
namespace ans::certs {

// Refuses 32 bytes that are not a point of prime order: under those, signatures can be forged.
Result<PublicKey> Ed25519Key(std::string_view raw);

// "ed25519:" and padded base64. Fails with the code INVALID_PUBLIC_KEY.
Result<PublicKey> ParseAgentKey(std::string_view text);
std::string FormatAgentKey(const PublicKey& key);

// `signature` is in padded base64.
bool VerifyBase64(const PublicKey& key, std::string_view message, std::string_view signature);

inline constexpr const char* kAgentIdHeader = "X-Agent-Id";
inline constexpr const char* kAgentTimestampHeader = "X-Agent-Timestamp";
inline constexpr const char* kAgentNonceHeader = "X-Agent-Nonce";
inline constexpr const char* kAgentSignatureHeader = "X-Agent-Signature";

struct AgentRequest {
  std::string_view agent_id;
  std::string_view method;
  std::string_view target;     // path and query, as sent
  std::string_view timestamp;  // Unix seconds
  std::string_view nonce;
  std::string_view body;
};
std::string RequestSigningString(const AgentRequest& request);

// Signed by the new key.
std::string RotationSigningString(std::string_view agent_id, const PublicKey& new_key);

// Signed by the agent's key and by the registration's identity key.
std::string BindingSigningString(std::string_view agent_id, const PublicKey& agent_key,
                                 std::string_view registration_id);

}  // namespace ans::certs
