#include "verify/dpop/proof.h"

#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include "base/digest.h"
#include "base/http/url.h"
#include "base/json/fields.h"
#include "base/random.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "certs/jws.h"
#include "verify/checks/signed_time.h"

namespace ans::verify {
namespace {

constexpr std::size_t kMaxProofBytes = 8192;
constexpr std::size_t kMaxIdBytes = 128;
constexpr std::size_t kDigestBytes = 32;
constexpr const char* kProofType = "dpop+jwt";

Result<std::vector<std::string>> SegmentsOf(std::string_view proof) {
  if (proof.size() > kMaxProofBytes) {
    return Invalid(fmt::format("larger than the limit of {} bytes", kMaxProofBytes));
  }
  std::vector<std::string> segments = Split(proof, '.');
  if (segments.size() != 3) return Invalid("not a JWS of three parts");
  return segments;
}

Result<Json> DecodeSegment(std::string_view segment) {
  return ParseJson(ANS_TRY(FromBase64Url(segment)));
}

}  // namespace

Result<std::string> DpopUrl(std::string_view url) {
  // The path counts byte for byte, whether or not it is well formed.
  const std::string_view bare = url.substr(0, url.find_first_of("?#"));
  const std::size_t path_at = std::min(bare.find('/', bare.find("://") + 3), bare.size());
  const http::Url origin = ANS_TRY(http::Url::Parse(bare.substr(0, path_at)));
  return origin.origin() + std::string(path_at < bare.size() ? bare.substr(path_at) : "/");
}

std::string AccessTokenHash(const http::Headers& headers) {
  const std::string value = headers.Get("Authorization").value_or("");
  const std::size_t gap = value.find_first_of(" \t");
  if (gap == std::string::npos || !EqualsIgnoreCase(value.substr(0, gap), "DPoP")) return "";
  return Base64Url(Sha256(Trim(std::string_view(value).substr(gap))));
}

Result<std::string> SignDpop(const Credentials& identity, const DpopClaims& claims) {
  const certs::PublicKey& key = identity.key.public_key();
  if (key.type() != certs::KeyType::kP256) {
    return Invalid(fmt::format("DPoP needs a P-256 identity key, not {}", KeyTypeName(key.type())));
  }
  Json payload{{"htm", claims.method},
               {"htu", ANS_TRY(DpopUrl(claims.url))},
               {"iat", UnixSeconds(claims.issued_at)},
               {"jti", claims.id.empty() ? Base64Url(RandomBytes(16)) : claims.id},
               {"ans_content_digest", Base64Url(claims.content_sha256)}};
  if (!claims.token_hash.empty()) payload["ath"] = claims.token_hash;
  const Json header{{"typ", kProofType},
                    {"jwk", key.jwk()},
                    {"x5c", Json::array({Base64(identity.chain.at(0).der())})}};
  const Json jws = ANS_TRY(certs::SignFlattened(identity.key, header, DumpJson(payload)));
  return Join({jws["protected"], jws["payload"], jws["signature"]}, ".");
}

Result<certs::Certificate> DpopCertificate(std::string_view proof) {
  const Json json = ANS_TRY(In("header", DecodeSegment(ANS_TRY(SegmentsOf(proof))[0])));
  const Fields header = ANS_TRY(Fields::Of(json, "header"));
  ANS_TRY(header.Only({"typ", "alg", "jwk", "x5c"}));
  if (ANS_TRY(header.String("typ")) != kProofType) return header.Refuse("typ", "must be dpop+jwt");
  if (ANS_TRY(header.String("alg")) != "ES256") return header.Refuse("alg", "must be ES256");
  const std::vector<std::string> chain = ANS_TRY(header.Strings("x5c"));
  if (chain.size() != 1) return header.Refuse("x5c", "must hold the identity certificate alone");
  const std::string der = ANS_TRY(In(header.Path("x5c"), FromBase64(chain[0])));
  certs::Certificate certificate =
      ANS_TRY(In(header.Path("x5c"), certs::Certificate::FromDer(der)));
  if (certificate.public_key().type() != certs::KeyType::kP256) {
    return header.Refuse("x5c", "its key must be P-256");
  }
  const Fields jwk = ANS_TRY(header.Object("jwk"));
  ANS_TRY(jwk.Only({"kty", "crv", "x", "y"}));
  if (jwk.json() != certificate.public_key().jwk()) {
    return header.Refuse("jwk", "is not the key of x5c");
  }
  return certificate;
}

Result<DpopClaims> VerifyDpop(std::string_view proof, const certs::Certificate& certificate) {
  const std::vector<std::string> segments = ANS_TRY(SegmentsOf(proof));
  if (!certificate.public_key().Verify(proof.substr(0, proof.rfind('.')),
                                       FromBase64Url(segments[2]).value_or(""))) {
    return Invalid("the key of its certificate did not sign it");
  }
  const Json json = ANS_TRY(In("payload", DecodeSegment(segments[1])));
  const Fields payload = ANS_TRY(Fields::Of(json));
  if (json.contains("ans_profile") && DumpJson(json["ans_profile"]) != "1") {
    return payload.Refuse("ans_profile", "only revision 1 is known");
  }
  DpopClaims claims;
  claims.method = ANS_TRY(payload.String("htm"));
  claims.url = ANS_TRY(payload.String("htu"));
  claims.token_hash = ANS_TRY(payload.String("ath", ""));
  claims.issued_at = ANS_TRY(In("iat", SignedTime(ANS_TRY(payload.Int("iat")))));
  claims.id = ANS_TRY(payload.String("jti"));
  if (claims.id.empty() || claims.id.size() > kMaxIdBytes) {
    return payload.Refuse("jti", fmt::format("must have from 1 to {} bytes", kMaxIdBytes));
  }
  claims.content_sha256 = FromBase64Url(ANS_TRY(payload.String("ans_content_digest"))).value_or("");
  if (claims.content_sha256.size() != kDigestBytes) {
    return payload.Refuse("ans_content_digest", "must be a SHA-256 in base64url");
  }
  return claims;
}

}  // namespace ans::verify
