#include "certs/jws.h"

#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include "base/text/encoding.h"
#include "certs/jwt.h"
#include "tests/certs/workshop.h"

namespace ans::certs {
namespace {

using test::Fails;
using test::Must;

constexpr std::int64_t kNow = 1'800'000'000;

TEST(Jws, OpenSslAcceptsADetachedSignatureOverTheEncodedCanonicalPayload) {
  const Workshop shop;
  const PrivateKey key = Must(PrivateKey::Generate());
  const Json payload = Must(ParseJson(R"({"b": 1.0, "a": "é"})"));
  const auto parts =
      Split(Must(SignDetached(key, {"k1", FromUnixSeconds(kNow), "ra-1"}, payload)), '.');
  ASSERT_EQ(parts.size(), 3);
  EXPECT_EQ(Must(FromBase64Url(parts[0])),
            R"({"alg":"ES256","kid":"k1","raid":"ra-1","timestamp":1800000000,)"
            R"("tsp":1800000000,"typ":"JWT"})");
  EXPECT_EQ(parts[1], "");
  const std::string raw = Must(FromBase64Url(parts[2]));
  shop.Write("signature.cnf",
             fmt::format("asn1=SEQUENCE:rs\n[rs]\nr=INTEGER:0x{}\ns=INTEGER:0x{}\n",
                         Hex(raw.substr(0, 32)), Hex(raw.substr(32))));
  shop.OpenSsl("asn1parse -genconf signature.cnf -out signature.der");
  EXPECT_TRUE(shop.Accepts(key.public_key(), parts[0] + "." + Base64Url(R"({"a":"é","b":1})"),
                           shop.Read("signature.der")));
}

TEST(Jws, TheExampleOfRfc8037Verifies) {
  const PublicKey key = Must(PublicKey::FromRaw(
      KeyType::kEd25519, Must(FromBase64Url("11qYAYKxCrfVS_7TyWQHOg7hcvPapiMlrwIaaPcHURo"))));
  EXPECT_EQ(Must(VerifyCompact(key,
                               "eyJhbGciOiJFZERTQSJ9.RXhhbXBsZSBvZiBFZDI1NTE5IHNpZ25pbmc.hgyY0il_"
                               "MGCjP0JzlnLWG1PPOt7-09PGcvMg3AIbQR6dWbhijcNR4ki4iylGjg5BhVsPt9g7sV"
                               "vpAr_MuM0KAg")),
            "Example of Ed25519 signing");
}

TEST(Jws, SignedObjectHoldsOnlyForItsKeyAndData) {
  for (const KeyType type : kEveryType) {
    const PrivateKey key = Must(PrivateKey::Generate(type));
    Json object = Must(SignObject(key, {"k1", FromUnixSeconds(kNow)}, {{"size", 7}}));
    const JwsHeader header = Must(PeekHeader(object["signature"].get<std::string>()));
    EXPECT_EQ(header.kid, "k1");
    EXPECT_EQ(header.time, FromUnixSeconds(kNow));
    EXPECT_EQ(Must(VerifyObject(key.public_key(), object))["size"], 7);
    EXPECT_FALSE(VerifyObject(Must(PrivateKey::Generate()).public_key(), object));
    object["data"]["size"] = 8;
    EXPECT_TRUE(
        Fails(VerifyObject(key.public_key(), object), ErrorKind::kInvalid, "does not match"));
    EXPECT_TRUE(
        Fails(VerifyObject(key.public_key(), Json::array()), ErrorKind::kInvalid, "members"));
  }
}

TEST(Jws, AGoodSignatureDoesNotSaveABadHeader) {
  const PrivateKey key = Must(PrivateKey::Generate());
  const auto verify = [&](const std::string& header, const std::string& attached = "") {
    const std::string signature = Must(key.Sign(Base64Url(header) + "." + Base64Url("{}")));
    return VerifyDetached(key.public_key(),
                          Base64Url(header) + "." + attached + "." + Base64Url(signature),
                          Json::object());
  };
  EXPECT_TRUE(verify(R"({"alg":"ES256"})"));
  EXPECT_TRUE(
      Fails(verify(R"({"alg":"ES256"})", Base64Url("{}")), ErrorKind::kInvalid, "detached"));
  const std::pair<std::string, std::string> cases[] = {
      {R"({"alg":"none"})", "none"},
      {R"({"alg":"HS256"})", "HS256"},
      {R"({"alg":"ES384"})", "ES384"},
      {R"({"alg":"ES256","crit":["exp"]})", "crit"},
      {R"({"alg":"ES256","b64":false})", "b64"},
      {R"({"alg":"none","alg":"ES256"})", "header"},
      {R"({"alg":"ES256","kid":7})", "kid"},
      {R"({"alg":"ES256","tsp":1,"timestamp":2})", "timestamp"},
      {R"({"alg":"ES256","tsp":9000000000000000000})", "tsp"},
      {"{}", "alg"},
      {"[]", "header"},
  };
  for (const auto& [header, cause] : cases)
    EXPECT_TRUE(Fails(verify(header), ErrorKind::kInvalid, cause));
  for (const char* jws : {"", ".", "a.b", "a.b.c.d"}) {
    EXPECT_TRUE(Fails(PeekHeader(jws), ErrorKind::kInvalid, "three parts")) << jws;
  }
}

TEST(Jwt, PassesOnlyWithAKnownKeyAndTheRightClaims) {
  const PrivateKey first = Must(PrivateKey::Generate(KeyType::kRsa));
  const PrivateKey second = Must(PrivateKey::Generate());
  const KeySet keys = Must(ParseKeySet({{"keys",
                                         {PublishedJwk({"a", first.public_key()}),
                                          {{"kty", "EC"}, {"crv", "P-521"}},
                                          PublishedJwk({"b", second.public_key()})}}}));
  const auto verify = [&](const Signer& signer, const std::string& kid, const Json& patch) {
    Json claims = {{"iss", "idp"}, {"aud", "log"}, {"exp", kNow + 60}, {"ra_id", "ra-1"}};
    claims.merge_patch(patch);
    return VerifyJwt(Must(SignJwt(signer, kid, claims)), keys, {"idp", "log"},
                     FromUnixSeconds(kNow));
  };
  const Json same = Json::object();
  EXPECT_EQ(Must(verify(first, "a", same))["ra_id"], "ra-1");
  EXPECT_TRUE(verify(second, "", {{"aud", Json::array({"other", "log"})}, {"nbf", kNow + 0.5}}));
  const std::pair<Result<Json>, std::string> refusals[] = {
      {verify(second, "c", same), "no key"},
      {verify(second, "a", same), "ES256"},
      {verify(Must(PrivateKey::Generate()), "b", same), "does not match"},
      {verify(second, "b", {{"iss", "other"}}), "iss"},
      {verify(second, "b", {{"aud", "other"}}), "aud"},
      {verify(second, "b", {{"aud", nullptr}}), "aud"},
      {verify(second, "b", {{"exp", kNow - 31}}), "expired"},
      {verify(second, "b", {{"exp", nullptr}}), "exp"},
      {verify(second, "b", {{"nbf", kNow + 31}}), "not valid yet"},
  };
  for (const auto& [result, cause] : refusals) {
    EXPECT_TRUE(Fails(result, ErrorKind::kUnauthenticated, cause));
  }
}

TEST(Jwt, KeySetRefusesPrivateKeysAndHavingNone) {
  Json jwk = Must(PrivateKey::Generate()).public_key().jwk();
  jwk["use"] = "enc";
  EXPECT_TRUE(
      Fails(ParseKeySet({{"keys", Json::array({jwk})}}), ErrorKind::kInvalid, "has no key"));
  jwk["d"] = "AQID";
  EXPECT_TRUE(Fails(ParseKeySet({{"keys", Json::array({jwk})}}), ErrorKind::kInvalid, "private"));
}

}  // namespace
}  // namespace ans::certs
