#include "certs/platform/agent_key.h"

#include <fmt/format.h>
#include <sodium/core.h>
#include <sodium/crypto_core_ed25519.h>

#include <algorithm>
#include <array>

#include "base/digest.h"
#include "base/text/encoding.h"

namespace ans::certs {
namespace {

constexpr std::string_view kAgentKeyPrefix = "ed25519:";

Failure BadAgentKey(std::string why) {
  return Fail(ErrorKind::kInvalid, "INVALID_PUBLIC_KEY", std::move(why));
}

}  // namespace

Result<PublicKey> Ed25519Key(std::string_view raw) {
  static const bool kReady = sodium_init() >= 0;
  if (!kReady) return Internal("libsodium did not start");
  std::array<unsigned char, crypto_core_ed25519_BYTES> point{};
  if (raw.size() != point.size()) {
    return BadAgentKey(fmt::format("must be 32 bytes, but is {}", raw.size()));
  }
  std::ranges::copy(raw, point.begin());
  if (crypto_core_ed25519_is_valid_point(point.data()) != 1) {
    return BadAgentKey("is not an Ed25519 point of prime order");
  }
  return PublicKey::FromRaw(KeyType::kEd25519, raw);
}

Result<PublicKey> ParseAgentKey(std::string_view text) {
  if (!text.starts_with(kAgentKeyPrefix)) return BadAgentKey("must start with \"ed25519:\"");
  const auto raw = FromBase64(text.substr(kAgentKeyPrefix.size()));
  if (!raw) return BadAgentKey("must be padded base64 after \"ed25519:\"");
  return Ed25519Key(*raw);
}

std::string FormatAgentKey(const PublicKey& key) {
  return std::string(kAgentKeyPrefix) + Base64(key.raw());
}

bool VerifyBase64(const PublicKey& key, std::string_view message, std::string_view signature) {
  const auto bytes = FromBase64(signature);
  return bytes && key.Verify(message, *bytes);
}

std::string RequestSigningString(const AgentRequest& request) {
  return fmt::format("ans-agent-request-v1\n{}\n{}\n{}\n{}\n{}\n{}", request.agent_id,
                     request.method, request.target, request.timestamp, request.nonce,
                     Hex(Sha256(request.body)));
}

std::string RotationSigningString(std::string_view agent_id, const PublicKey& new_key) {
  return fmt::format("ans-agent-rotation-v1\n{}\n{}", agent_id, FormatAgentKey(new_key));
}

std::string BindingSigningString(std::string_view agent_id, const PublicKey& agent_key,
                                 std::string_view registration_id) {
  return fmt::format("ans-agent-binding-v1\n{}\n{}\n{}", agent_id, FormatAgentKey(agent_key),
                     registration_id);
}

}  // namespace ans::certs
