#include "certs/platform/documents.h"

#include <algorithm>
#include <nlohmann/json.hpp>

#include "base/digest.h"
#include "base/json/fields.h"
#include "base/random.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "certs/platform/agent_key.h"

namespace ans::certs {
namespace {

constexpr const char* kCertAlgorithm = "Ed25519";
constexpr const char* kCredentialAudience = "ans-store";

using MemberNames = std::initializer_list<std::string_view>;

std::string SignedBytes(Json document) {
  document.erase("cert");
  return Canonical(document);
}

Result<CertTerms> CheckCert(const PublicKey& key, const Fields& document, const Fields& cert) {
  if (ANS_TRY(cert.String("alg")) != kCertAlgorithm) return cert.Refuse("alg", "must be Ed25519");
  if (!VerifyBase64(key, SignedBytes(document.json()), ANS_TRY(cert.String("signature")))) {
    return cert.Refuse("signature", "does not match the key and the content");
  }
  for (const char* term : {"issuer", "issued_at", "expires_at"}) {
    if (ANS_TRY(cert.String(term)) != ANS_TRY(document.String(term))) {
      return cert.Refuse(term, "differs from the signed one");
    }
  }
  return CertTerms{.issuer = ANS_TRY(document.String("issuer")),
                   .issued_at = ANS_TRY(document.Timestamp("issued_at")),
                   .expires_at = ANS_TRY(document.Timestamp("expires_at"))};
}

struct Shape {
  MemberNames required;
  MemberNames optional;
  MemberNames lists;
  std::string_view nested;  // left to the caller
};

Result<Json> Section(const Fields& fields, const Shape& shape, UnknownMembers unknown) {
  Json section = Json::object();
  for (const std::string_view name : shape.required) section[name] = ANS_TRY(fields.String(name));
  for (const std::string_view name : shape.optional) {
    if (fields.Has(name)) section[name] = ANS_TRY(fields.String(name));
  }
  for (const std::string_view name : shape.lists) {
    const auto list = ANS_TRY(fields.Strings(name));
    if (!list.empty()) section[name] = list;
  }
  if (unknown == UnknownMembers::kDrop) return section;
  for (const auto& [name, value] : fields.json().get_ref<const Json::object_t&>()) {
    const auto has = [&](MemberNames names) { return std::ranges::count(names, name) > 0; };
    const bool nested = !name.empty() && name == shape.nested;
    if (!nested && !has(shape.required) && !has(shape.optional) && !has(shape.lists)) {
      return fields.Refuse(name, "is not part of a capability certificate");
    }
  }
  return section;
}

bool Covers(const std::vector<std::string>& prefixes, std::string_view object) {
  // A store that keeps objects as files would let ".." climb out of the prefix.
  if (std::ranges::count(Split(object, '/'), "..") > 0) return false;
  return std::ranges::any_of(prefixes,
                             [&](const std::string& prefix) { return object.starts_with(prefix); });
}

}  // namespace

Json FormatPlatformKeys(const KeySet& keys) {
  Json list = Json::array();
  for (const auto& [id, key] : keys) {
    list.push_back({{"key_id", id}, {"alg", kCertAlgorithm}, {"public_key", Base64(key.raw())}});
  }
  return {{"keys", std::move(list)}};
}

Result<KeySet> ParsePlatformKeys(const Json& published) {
  KeySet keys;
  for (const Fields& entry : ANS_TRY(ANS_TRY(Fields::Of(published)).Objects("keys"))) {
    if (ANS_TRY(entry.String("alg")) != kCertAlgorithm) continue;
    const std::string path = entry.Path("public_key");
    const std::string raw = ANS_TRY(In(path, FromBase64(ANS_TRY(entry.String("public_key")))));
    const PublicKey key = ANS_TRY(In(path, Ed25519Key(raw)));
    keys.push_back({ANS_TRY(entry.String("key_id")), key});
  }
  return keys;
}

Result<Json> Certify(const PlatformSigner& key, const CertTerms& terms, Json document) {
  Json cert = {{"issuer", terms.issuer},
               {"issued_at", FormatTime(terms.issued_at)},
               {"expires_at", FormatTime(terms.expires_at)}};
  document.update(cert);
  cert["key_id"] = key.key_id;
  cert["alg"] = kCertAlgorithm;
  cert["signature"] = Base64(ANS_TRY(key.signer->Sign(SignedBytes(document))));
  document["cert"] = std::move(cert);
  return document;
}

Result<CertTerms> VerifyCertified(const KeySet& keys, const Json& document) {
  auto terms = [&]() -> Result<CertTerms> {
    const Fields fields = ANS_TRY(Fields::Of(document));
    const Fields cert = ANS_TRY(fields.Object("cert"));
    const std::string id = ANS_TRY(cert.String("key_id"));
    const auto key = std::ranges::find(keys, id, &NamedKey::kid);
    if (key != keys.end()) return CheckCert(key->key, fields, cert);
    return Fail(ErrorKind::kInvalid, "UNKNOWN_KEY",
                "cert.key_id: the platform publishes no key " + Quote(id));
  }();
  if (!terms && terms.error().code != "UNKNOWN_KEY") terms.error().code = "INVALID_SIGNATURE";
  return terms;
}

std::string CertifiedHash(Json document) {
  return FormatDigest(Sha256(SignedBytes(std::move(document))));
}

Result<Json> CapabilityPayload(const Json& certificate, UnknownMembers unknown) {
  const Fields fields = ANS_TRY(Fields::Of(certificate));
  const Fields identity = ANS_TRY(fields.Object("identity"));
  const Fields capabilities = ANS_TRY(fields.Object("capabilities"));
  const Fields declaration = ANS_TRY(fields.Object("declaration"));
  Json payload;
  payload["identity"] = ANS_TRY(Section(
      identity,
      {.required = {"agent_name", "ship_id", "public_key", "issuer", "issued_at", "valid_until"},
       .optional = {"model", "description"}},
      unknown));
  payload["capabilities"] = ANS_TRY(Section(
      capabilities, {.lists = {"api_endpoints", "mcp_servers"}, .nested = "tools"}, unknown));
  for (const Fields& tool : ANS_TRY(capabilities.Objects("tools"))) {
    Json entry =
        ANS_TRY(Section(tool, {.required = {"name"}, .optional = {"description"}}, unknown));
    payload["capabilities"]["tools"].push_back(std::move(entry));
  }
  payload["declaration"] = ANS_TRY(Section(
      declaration, {.lists = {"bounded_actions", "forbidden", "escalation_required", "network"}},
      unknown));
  return payload;
}

Result<Json> SignCapabilities(const PlatformSigner& key, Json payload) {
  const std::string signature = ANS_TRY(key.signer->Sign(Canonical(payload)));
  payload["type"] = "treeship/agent-certificate/v1";
  payload["schema_version"] = "1";
  payload["signature"] = {{"algorithm", kCapabilityAlgorithm},
                          {"key_id", key.key_id},
                          {"public_key", Base64Url(key.signer->public_key().raw())},
                          {"signature", Base64Url(signature)},
                          {"signed_fields", kCapabilitySignedFields}};
  return payload;
}

bool Credential::MayRead(std::string_view object) const { return Covers(prefixes, object); }

bool Credential::MayWrite(std::string_view object) const { return Covers(write_prefixes, object); }

Result<std::string> SignCredential(const PlatformSigner& key, const CertTerms& terms,
                                   const Credential& credential) {
  return SignJwt(*key.signer, key.key_id,
                 {{"iss", terms.issuer},
                  {"aud", kCredentialAudience},
                  {"sub", credential.agent_id},
                  {"jti", NewUuid()},
                  {"iat", UnixSeconds(terms.issued_at)},
                  {"exp", UnixSeconds(terms.expires_at)},
                  {"agent_key", credential.agent_key_thumbprint},
                  {"prefixes", credential.prefixes},
                  {"write_prefixes", credential.write_prefixes}});
}

Result<Credential> VerifyCredential(std::string_view token, const KeySet& keys, std::string issuer,
                                    Time now) {
  const JwtPolicy policy{
      .issuer = std::move(issuer), .audience = kCredentialAudience, .leeway = 0s};
  const Json json = ANS_TRY(VerifyJwt(token, keys, policy, now));
  const Fields claims = ANS_TRY(Fields::Of(json));
  Credential credential;
  credential.agent_id = ANS_TRY(claims.String("sub"));
  credential.agent_key_thumbprint = ANS_TRY(claims.String("agent_key"));
  credential.prefixes = ANS_TRY(claims.Strings("prefixes"));
  credential.write_prefixes = ANS_TRY(claims.Strings("write_prefixes"));
  return credential;
}

}  // namespace ans::certs
