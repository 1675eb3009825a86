#include "verify/cards/capabilities.h"

#include <algorithm>
#include <array>
#include <nlohmann/json.hpp>

#include "base/json/fields.h"
#include "base/os/file.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "certs/platform/agent_key.h"
#include "certs/platform/documents.h"

namespace ans::verify {
namespace {

constexpr std::string_view kAgentScheme = "agent://";
constexpr std::size_t kEd25519SignatureBytes = 64;

template <typename T>
Result<T> Coded(const char* code, Result<T> result) {
  if (!result) result.error().code = code;
  return result;
}

Failure Rejected(const char* code, std::string message) {
  return Fail(ErrorKind::kInvalid, code, std::move(message));
}

Result<certs::PublicKey> CapabilityKey(std::string_view base64url) {
  return certs::Ed25519Key(ANS_TRY(FromBase64Url(base64url)));
}

// Older stores name the agent in the label, where that is a bare word or an agent's URI.
Result<std::optional<std::string>> ScopeOf(const Fields& root) {
  if (root.Has("agent")) return root.OptionalString("agent");
  std::string label(Trim(ANS_TRY(root.String("label", ""))));
  if (label.starts_with(kAgentScheme)) return label;
  constexpr const char* kWord = "abcdefghijklmnopqrstuvwxyz0123456789-._";
  if (label.empty() || Lower(label).find_first_not_of(kWord) != std::string::npos) {
    return std::nullopt;
  }
  return std::string(kAgentScheme) + label;
}

Result<std::vector<IssuerPin>> ReadPins(const Json& store) {
  constexpr std::array kKinds{"agent_cert", "hub_checkpoint", "hub_org", "cert_issuer",
                              "revoker",    "session_host",   "ship",    "transparency_log"};
  const Fields fields = ANS_TRY(Fields::Of(store, "trust store"));
  if (ANS_TRY(fields.Int("version")) != 1) return fields.Refuse("version", "must be 1");
  std::vector<IssuerPin> pins;
  for (const Fields& root : ANS_TRY(fields.Objects("roots"))) {
    ANS_TRY(root.String("key_id"));
    const std::string kind = ANS_TRY(root.String("kind"));
    if (std::ranges::count(kKinds, kind) == 0) return root.Refuse("kind", "is unknown");
    std::string text = ANS_TRY(root.String("public_key"));
    if (kind == "transparency_log" && text.starts_with("ecdsa-p256:")) continue;
    if (text.starts_with("ed25519:")) text.erase(0, text.find(':') + 1);
    const certs::PublicKey key = ANS_TRY(In(root.Path("public_key"), CapabilityKey(text)));
    auto scope = ANS_TRY(ScopeOf(root));
    if (kind == "agent_cert") pins.push_back({key.raw(), std::move(scope)});
  }
  return pins;
}

Result<Json> ReadStoreFile(const std::filesystem::path& file) {
  using std::filesystem::perms;
  const auto text = ReadTextFile(file);
  if (!text && text.error().kind == ErrorKind::kNotFound) {
    return Json{{"version", 1}, {"roots", Json::array()}};
  }
  if (!text) return Failure(text.error());
  std::error_code unreadable;  // the permissions are then "unknown", which has every bit
  const perms mode = std::filesystem::status(file, unreadable).permissions();
  if ((mode & (perms::group_write | perms::others_write)) != perms::none) {
    return Rejected("BAD_TRUST_STORE", file.string() + ": other users may write it; chmod it 600");
  }
  return In(file.string(), Coded("BAD_TRUST_STORE", ParseJson(*text)));
}

struct SignatureBlock {
  std::string algorithm;
  std::string signed_fields;
  std::string key_id;
  std::string public_key;
  std::string signature;
};

Result<SignatureBlock> ReadSignatureBlock(const Json& certificate) {
  const Fields fields = ANS_TRY(ANS_TRY(Fields::Of(certificate)).Object("signature"));
  SignatureBlock block;
  block.algorithm = ANS_TRY(fields.String("algorithm"));
  block.signed_fields = ANS_TRY(fields.String("signed_fields"));
  block.key_id = ANS_TRY(fields.String("key_id"));
  block.public_key = ANS_TRY(fields.String("public_key"));
  block.signature = ANS_TRY(fields.String("signature"));
  return block;
}

Result<certs::PublicKey> PinnedIssuer(const SignatureBlock& block,
                                      const std::vector<IssuerPin>& pins) {
  if (block.algorithm != certs::kCapabilityAlgorithm) {
    return Rejected("UNSUPPORTED_ALGORITHM",
                    "signature.algorithm: " + Quote(block.algorithm) + " is not ed25519");
  }
  if (block.signed_fields != certs::kCapabilitySignedFields) {
    return Rejected("UNSUPPORTED_SIGNED_FIELDS",
                    "signature.signed_fields: " + Quote(block.signed_fields) + " is unknown");
  }
  certs::PublicKey key =
      ANS_TRY(Coded("BAD_PUBLIC_KEY", In("signature.public_key", CapabilityKey(block.public_key))));
  if (pins.empty()) {
    return Rejected("NO_TRUST_CONFIGURED",
                    "the trust store has no root of the kind agent_cert; add the issuer's with "
                    "`ansctl card trust` or `treeship trust add`");
  }
  if (std::ranges::count(pins, key.raw(), &IssuerPin::public_key) == 0) {
    return Rejected("UNTRUSTED_ISSUER",
                    "the key of the issuer " + Quote(block.key_id) + " is not in the trust store");
  }
  return key;
}

// The subject's key must be readable, or another spelling of it would hide that it is the issuer's.
Status CheckNotSelfSigned(const Json& identity, const certs::PublicKey& issuer) {
  const auto text = identity.at("public_key").get<std::string>();
  const certs::PublicKey subject =
      ANS_TRY(Coded("BAD_PUBLIC_KEY", In("identity.public_key", CapabilityKey(text))));
  if (subject != issuer) return {};
  return Rejected("SELF_SIGNED",
                  "the agent signed its own certificate, which no pin makes good; get one from an "
                  "issuer whose key the agent does not hold");
}

// Both ends are included, to the second.
Status CheckValidityWindow(const Json& identity, Time now) {
  const Fields fields = ANS_TRY(Fields::Of(identity, "identity"));
  const Time from = ANS_TRY(Coded("MALFORMED_CERTIFICATE", fields.Timestamp("issued_at")));
  const Time until = ANS_TRY(Coded("MALFORMED_CERTIFICATE", fields.Timestamp("valid_until")));
  if (UnixSeconds(now) < UnixSeconds(from)) {
    return Rejected("CERTIFICATE_NOT_YET_VALID", "the certificate starts at " + FormatTime(from));
  }
  if (UnixSeconds(now) > UnixSeconds(until)) {
    return Rejected("CERTIFICATE_EXPIRED", "the certificate ended at " + FormatTime(until));
  }
  return {};
}

}  // namespace

Result<std::vector<IssuerPin>> ParseTrustStore(const Json& store) {
  return Coded("BAD_TRUST_STORE", ReadPins(store));
}

Result<std::vector<IssuerPin>> ReadTrustStore(const std::filesystem::path& file) {
  return In(file.string(), ParseTrustStore(ANS_TRY(ReadStoreFile(file))));
}

Status AddTrustRoot(const std::filesystem::path& file, const Json& root) {
  std::error_code failed;  // locking then says why
  std::filesystem::create_directories(file.parent_path(), failed);
  const Descriptor lock = ANS_TRY(LockFile(file.string() + ".lock", 10s));
  Json store = ANS_TRY(ReadStoreFile(file));
  ANS_TRY(In(file.string(), ParseTrustStore(store)));
  Json& roots = store["roots"];
  if (std::find(roots.begin(), roots.end(), root) != roots.end()) return {};
  roots.push_back(root);
  ANS_TRY(ParseTrustStore(store));
  return WriteFileAtomically(file, DumpJson(store, 2) + "\n", kPrivateFile);
}

Result<Json> VerifyCapabilities(const Json& certificate, const std::vector<IssuerPin>& pins,
                                Time now) {
  const auto block = ANS_TRY(Coded("MALFORMED_CERTIFICATE", ReadSignatureBlock(certificate)));
  const certs::PublicKey key = ANS_TRY(PinnedIssuer(block, pins));
  const std::string signature = FromBase64Url(block.signature).value_or("");
  if (signature.size() != kEd25519SignatureBytes) {
    return Rejected("BAD_SIGNATURE", "signature.signature: must be 64 bytes in base64url");
  }
  Json payload = ANS_TRY(
      Coded("PAYLOAD_ENCODE", certs::CapabilityPayload(certificate, certs::UnknownMembers::kDrop)));
  const std::string agent =
      std::string(kAgentScheme) + payload["identity"]["agent_name"].get<std::string>();
  if (std::ranges::none_of(pins, [&](const IssuerPin& pin) {
        return pin.public_key == key.raw() && pin.agent.value_or(agent) == agent;
      })) {
    return Rejected("PIN_NOT_SCOPED_TO_AGENT", "the issuer is not pinned for " + Quote(agent));
  }
  if (!key.Verify(Canonical(payload), signature)) {
    return Rejected("INVALID_SIGNATURE", "the signature does not match the key and the content");
  }
  ANS_TRY(CheckNotSelfSigned(payload["identity"], key));
  ANS_TRY(CheckValidityWindow(payload["identity"], now));
  return payload;
}

}  // namespace ans::verify
