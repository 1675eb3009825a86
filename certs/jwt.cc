#include "certs/jwt.h"

#include <fmt/format.h>

#include <algorithm>
#include <nlohmann/json.hpp>

#include "base/json/fields.h"
#include "base/text/strings.h"
#include "certs/jws.h"

namespace ans::certs {
namespace {

Result<bool> IsForUs(const Fields& jwk) {
  const std::string family = ANS_TRY(jwk.String("kty"));
  const std::string curve = ANS_TRY(jwk.String("crv", ""));
  const std::string use = ANS_TRY(jwk.String("use", "sig"));
  return use == "sig" &&
         (family == "RSA" || curve == "P-256" || curve == "P-384" || curve == "Ed25519");
}

Result<std::string> SignedPayload(std::string_view token, const KeySet& keys) {
  const JwsHeader header = ANS_TRY(PeekHeader(token));
  Result<std::string> payload = Invalid("no key is known as " + Quote(header.kid));
  for (const auto& [kid, key] : keys) {
    if (!header.kid.empty() && !kid.empty() && header.kid != kid) continue;
    payload = VerifyCompact(key, token);
    if (payload) break;
  }
  return payload;
}

// RFC 7519 allows fractions of a second.
Result<double> NumericDate(const Fields& claims, std::string_view name) {
  const Json* value = claims.Find(name);
  if (value == nullptr || !value->is_number()) return claims.Refuse(name, "must be Unix seconds");
  return value->get<double>();
}

Result<Json> CheckedClaims(std::string_view token, const KeySet& keys, const JwtPolicy& policy,
                           Time now) {
  Json json = ANS_TRY(ParseJson(ANS_TRY(SignedPayload(token, keys))));
  const Fields claims = ANS_TRY(Fields::Of(json));
  if (ANS_TRY(claims.String("iss")) != policy.issuer) {
    return claims.Refuse("iss", "is not the expected issuer");
  }
  const Json* audience = claims.Find("aud");
  // Iterating over a string yields the string, so this serves both forms of the claim.
  if (audience == nullptr || audience->is_object() ||
      std::find(audience->begin(), audience->end(), Json(policy.audience)) == audience->end()) {
    return claims.Refuse("aud", "does not name this service");
  }
  const auto seconds = [](Time time) {
    return std::chrono::duration<double>(time.time_since_epoch()).count();
  };
  if (ANS_TRY(NumericDate(claims, "exp")) <= seconds(now - policy.leeway)) {
    return claims.Refuse("exp", "the token has expired");
  }
  if (claims.Has("nbf") && ANS_TRY(NumericDate(claims, "nbf")) > seconds(now + policy.leeway)) {
    return claims.Refuse("nbf", "the token is not valid yet");
  }
  return json;
}

}  // namespace

Result<KeySet> ParseKeySet(const Json& jwks) {
  const Fields set = ANS_TRY(Fields::Of(jwks));
  const std::vector<Fields> members = ANS_TRY(set.Objects("keys"));
  KeySet keys;
  for (std::size_t i = 0; i < members.size(); ++i) {
    const Fields& jwk = members[i];
    if (jwk.Has("d")) return jwk.Refuse("d", "this is a private key; give only the public one");
    if (!ANS_TRY(IsForUs(jwk))) continue;
    const std::string path = fmt::format("keys[{}]", i);
    const PublicKey key = ANS_TRY(In(path, PublicKey::FromJwk(jwk.json())));
    if (ANS_TRY(jwk.String("alg", key.jws_algorithm())) != key.jws_algorithm()) continue;
    ANS_TRY(In(path, key.CheckStrength()));
    std::string kid = ANS_TRY(jwk.String("kid", ""));
    keys.push_back({std::move(kid), key});
  }
  if (keys.empty()) return set.Refuse("keys", "has no key for ES256, ES384, RS256 or EdDSA");
  return keys;
}

Json PublishedJwk(const NamedKey& key) {
  Json jwk = key.key.jwk();
  if (!key.kid.empty()) jwk["kid"] = key.kid;
  jwk["alg"] = key.key.jws_algorithm();
  jwk["use"] = "sig";
  return jwk;
}

Result<std::string> SignJwt(const Signer& signer, std::string kid, const Json& claims) {
  return SignCompact(signer, {.kid = std::move(kid)}, DumpJson(claims));
}

Result<Json> VerifyJwt(std::string_view token, const KeySet& keys, const JwtPolicy& policy,
                       Time now) {
  auto claims = CheckedClaims(token, keys, policy, now);
  if (!claims) {
    return Fail(ErrorKind::kUnauthenticated, "INVALID_TOKEN", "JWT: " + claims.error().message);
  }
  return claims;
}

}  // namespace ans::certs
