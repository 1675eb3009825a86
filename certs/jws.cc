#include "certs/jws.h"

#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include "base/digest.h"
#include "base/json/fields.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"

namespace ans::certs {
namespace {

constexpr std::size_t kLongestHeader = std::size_t{16} * 1024;

Failure BadSignature(std::string message) {
  return Fail(ErrorKind::kInvalid, "INVALID_SIGNATURE", std::move(message));
}

// Still in base64url.
struct Parts {
  std::string_view header;
  std::string_view payload;
  std::string_view signature;
};

Result<Parts> SplitJws(std::string_view jws) {
  const std::size_t first = jws.find('.');
  const std::size_t last = jws.rfind('.');
  if (first == last || jws.find('.', first + 1) != last) {
    return BadSignature("a JWS has three parts, with dots between them");
  }
  return Parts{jws.substr(0, first), jws.substr(first + 1, last - first - 1), jws.substr(last + 1)};
}

Result<JwsHeader> DecodeHeader(std::string_view encoded) {
  if (encoded.size() > kLongestHeader) return Invalid("is too long");
  const Json json = ANS_TRY(ParseJson(ANS_TRY(FromBase64Url(encoded))));
  const Fields fields = ANS_TRY(Fields::Of(json));
  for (const char* name : {"crit", "b64"}) {
    if (json.contains(name)) return fields.Refuse(name, "is not supported");
  }
  JwsHeader header;
  header.alg = ANS_TRY(fields.String("alg"));
  if (EqualsIgnoreCase(header.alg, "none")) return fields.Refuse("alg", "may not be none");
  header.kid = ANS_TRY(fields.String("kid", ""));
  header.raid = ANS_TRY(fields.String("raid", ""));
  header.typ = ANS_TRY(fields.String("typ", ""));
  for (const char* name : {"tsp", "timestamp"}) {
    if (!fields.Has(name)) continue;
    const std::int64_t seconds = ANS_TRY(fields.Int(name));
    if (seconds < 0 || seconds > kLastUnixSecond) {
      return fields.Refuse(name, "must be Unix seconds");
    }
    const Time time = FromUnixSeconds(seconds);
    if (header.time.value_or(time) != time) return fields.Refuse(name, "must equal tsp");
    header.time = time;
  }
  return header;
}

Result<JwsHeader> ReadHeader(std::string_view encoded) {
  auto header = DecodeHeader(encoded);
  if (!header) return BadSignature("JWS header: " + header.error().message);
  return header;
}

std::string EncodeHeader(const Signer& signer, const JwsHeader& header) {
  Json json = {{"alg", signer.public_key().jws_algorithm()}};
  if (!header.kid.empty()) json["kid"] = header.kid;
  if (!header.raid.empty()) json["raid"] = header.raid;
  if (!header.typ.empty()) json["typ"] = header.typ;
  if (header.time) json["tsp"] = json["timestamp"] = UnixSeconds(*header.time);
  return Base64Url(DumpJson(json));
}

std::string SigningInput(std::string_view header, std::string_view payload) {
  return fmt::format("{}.{}", header, payload);
}

Result<JwsHeader> Check(const PublicKey& key, const Parts& parts) {
  JwsHeader header = ANS_TRY(ReadHeader(parts.header));
  if (header.alg != key.jws_algorithm()) {
    return BadSignature(fmt::format("the JWS says {}, but its key is for {}", Quote(header.alg),
                                    Quote(key.jws_algorithm())));
  }
  const auto signature = FromBase64Url(parts.signature);
  if (!signature) return BadSignature("the JWS signature is not base64url");
  if (!key.Verify(SigningInput(parts.header, parts.payload), *signature)) {
    return BadSignature("the signature does not match the key and the content");
  }
  return header;
}

Result<std::string_view> SignatureOf(const Json& object) {
  if (!object.contains("data") || !object.contains("signature") ||
      !object["signature"].is_string()) {
    return BadSignature("a signed object needs the members data and signature");
  }
  return std::string_view(object["signature"].get_ref<const std::string&>());
}

}  // namespace

Result<std::string> SignDetachedBytes(const Signer& signer, const JwsHeader& header,
                                      std::string_view payload) {
  const std::string encoded = EncodeHeader(signer, header);
  const std::string signature = ANS_TRY(signer.Sign(SigningInput(encoded, Base64Url(payload))));
  return encoded + ".." + Base64Url(signature);
}

Result<JwsHeader> VerifyDetachedBytes(const PublicKey& key, std::string_view jws,
                                      std::string_view payload) {
  Parts parts = ANS_TRY(SplitJws(jws));
  if (!parts.payload.empty()) return BadSignature("the JWS must be detached: header..signature");
  const std::string encoded = Base64Url(payload);
  parts.payload = encoded;
  return Check(key, parts);
}

Result<std::string> SignDetached(const Signer& signer, const JwsHeader& header,
                                 const Json& payload) {
  return SignDetachedBytes(signer, header, Canonical(payload));
}

Result<JwsHeader> VerifyDetached(const PublicKey& key, std::string_view jws, const Json& payload) {
  return VerifyDetachedBytes(key, jws, Canonical(payload));
}

Result<JwsHeader> PeekHeader(std::string_view jws) {
  return ReadHeader(ANS_TRY(SplitJws(jws)).header);
}

Result<Json> SignObject(const Signer& signer, const JwsHeader& header, Json data) {
  Json object = {{"signature", ANS_TRY(SignDetached(signer, header, data))}};
  object["data"] = std::move(data);
  return object;
}

Result<Json> VerifyObject(const PublicKey& key, const Json& object) {
  const std::string_view signature = ANS_TRY(SignatureOf(object));
  ANS_TRY(VerifyDetached(key, signature, object["data"]));
  return object["data"];
}

Result<std::string> SignCompact(const Signer& signer, const JwsHeader& header,
                                std::string_view payload) {
  const std::string input = SigningInput(EncodeHeader(signer, header), Base64Url(payload));
  const std::string signature = ANS_TRY(signer.Sign(input));
  return input + "." + Base64Url(signature);
}

Result<std::string> VerifyCompact(const PublicKey& key, std::string_view jws) {
  const Parts parts = ANS_TRY(SplitJws(jws));
  ANS_TRY(Check(key, parts));
  auto payload = FromBase64Url(parts.payload);
  if (!payload) return BadSignature("the JWS payload is not base64url");
  return payload;
}

Result<Json> SignFlattened(const Signer& signer, Json header, std::string_view payload) {
  header["alg"] = signer.public_key().jws_algorithm();
  const std::string head = Base64Url(DumpJson(header));
  const std::string body = Base64Url(payload);
  const std::string signature = ANS_TRY(signer.Sign(SigningInput(head, body)));
  return Json{{"protected", head}, {"payload", body}, {"signature", Base64Url(signature)}};
}

Json MacFlattened(std::string_view secret, Json header, std::string_view payload) {
  header["alg"] = "HS256";
  const std::string head = Base64Url(DumpJson(header));
  const std::string body = Base64Url(payload);
  return {{"protected", head},
          {"payload", body},
          {"signature", Base64Url(HmacSha256(secret, SigningInput(head, body)))}};
}

}  // namespace ans::certs
