#pragma once
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "certs/jwt.h"

// What a platform key signs. Cards, bundles and capability certificates are all signed one way,
// with Ed25519 over their RFC 8785 form; credentials are JWTs.
namespace ans::certs {

struct PlatformSigner {
  std::string key_id;
  SignerPtr signer;
};

// {"keys": [{key_id, alg, public_key}]}, and back.
Json FormatPlatformKeys(const KeySet& keys);
Result<KeySet> ParsePlatformKeys(const Json& published);

struct CertTerms {
  std::string issuer;
  Time issued_at;
  Time expires_at;
};

// Adds the `cert` block. It is outside the signed bytes, so `terms` go into the document as well.
Result<Json> Certify(const PlatformSigner& key, const CertTerms& terms, Json document);
// Returns the signed terms, and leaves judging their dates to the caller. Fails with the code
// UNKNOWN_KEY or, for any alteration, INVALID_SIGNATURE.
Result<CertTerms> VerifyCertified(const KeySet& keys, const Json& document);
// "sha256:" and the hash of the signed bytes.
std::string CertifiedHash(Json document);

inline constexpr std::string_view kCapabilityAlgorithm = "ed25519";
inline constexpr std::string_view kCapabilitySignedFields = "identity+capabilities+declaration";

enum class UnknownMembers : std::uint8_t { kDrop, kRefuse };
// The three sections of a capability certificate as they are signed: without nulls, empty lists
// and members that the format lacks.
Result<Json> CapabilityPayload(const Json& certificate, UnknownMembers unknown);
// The whole treeship/agent-certificate/v1 for a CapabilityPayload.
Result<Json> SignCapabilities(const PlatformSigner& key, Json payload);

// What a short-lived credential lets its holder do in a store of named objects.
struct Credential {
  std::string agent_id;
  std::string agent_key_thumbprint;
  std::vector<std::string> prefixes;  // may be read
  std::vector<std::string> write_prefixes;

  [[nodiscard]] bool MayRead(std::string_view object) const;
  [[nodiscard]] bool MayWrite(std::string_view object) const;
};

Result<std::string> SignCredential(const PlatformSigner& key, const CertTerms& terms,
                                   const Credential& credential);
// Fails as VerifyJwt does.
Result<Credential> VerifyCredential(std::string_view token, const KeySet& keys, std::string issuer,
                                    Time now);

}  // namespace ans::certs
