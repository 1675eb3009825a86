#include "certs/key.h"

#include <nlohmann/json.hpp>

#include "base/digest.h"
#include "base/text/encoding.h"
#include "tests/certs/workshop.h"

namespace ans::certs {
namespace {

using test::Fails;
using test::Must;

TEST(Key, SurvivesEveryFormAndAgreesWithOpenSsl) {
  const Workshop shop;
  for (const KeyType type : kEveryType) {
    SCOPED_TRACE(KeyTypeName(type));
    const PrivateKey key = Must(PrivateKey::Generate(type));
    const PublicKey& known = key.public_key();
    EXPECT_EQ(known.type(), type);
    EXPECT_EQ(Must(ParseKeyType(KeyTypeName(type))), type);
    EXPECT_TRUE(known.CheckStrength());
    EXPECT_EQ(shop.OpenSsl("pkey -pubout", key.pem()), known.pem());
    const std::string der = shop.OpenSsl("pkey -pubout -outform DER", key.pem());
    EXPECT_EQ(known.short_id(), Hex(Sha256(der)).substr(0, 8));
    EXPECT_EQ(Must(PublicKey::FromDer(der)), known);
    EXPECT_EQ(Must(PublicKey::Parse(known.pem())), known);
    EXPECT_EQ(Must(PublicKey::FromJwk(known.jwk())), known);
    EXPECT_EQ(Must(PrivateKey::Parse(key.der())).public_key(), known);
    EXPECT_FALSE(PublicKey::FromDer(der + "x"));
  }
}

TEST(Key, SignaturesHoldForOpenSslAndOnlyForTheirMessage) {
  const Workshop shop;
  for (const KeyType type : kEveryType) {
    SCOPED_TRACE(KeyTypeName(type));
    const PrivateKey key = Must(PrivateKey::Generate(type));
    const std::string der = Must(key.Sign("hello", SignatureForm::kDer));
    EXPECT_TRUE(shop.Accepts(key.public_key(), "hello", der));
    EXPECT_FALSE(shop.Accepts(key.public_key(), "hullo", der));
    EXPECT_TRUE(key.public_key().Verify("hello", der, SignatureForm::kDer));
    const std::string raw = Must(key.Sign("hello"));
    EXPECT_TRUE(key.public_key().Verify("hello", raw));
    EXPECT_FALSE(key.public_key().Verify("hullo", raw));
    EXPECT_FALSE(key.public_key().Verify("hello", raw + '\0'));
    EXPECT_FALSE(key.public_key().Verify("hello", ""));
    EXPECT_FALSE(key.public_key().Verify("hello", std::string(raw.size(), '\0')));
  }
}

TEST(Key, TenThousandEs256SignaturesAreAll64Bytes) {
  const PrivateKey key = Must(PrivateKey::Generate());
  int padded = 0;
  for (int i = 0; i < 10'000; ++i) {
    const std::string signature = Must(key.Sign("message"));
    ASSERT_EQ(signature.size(), 64);
    if (signature[0] != 0 && signature[32] != 0) continue;
    ++padded;
    ASSERT_TRUE(key.public_key().Verify("message", signature));
  }
  EXPECT_GT(padded, 0);
}

TEST(Key, JwkKeepsALeadingZeroByte) {
  for (const auto& [coordinate, offset] : {std::pair("x", 1), std::pair("y", 33)}) {
    PublicKey key = Must(PrivateKey::Generate()).public_key();
    while (key.raw()[offset] != 0) key = Must(PrivateKey::Generate()).public_key();
    EXPECT_EQ(Must(FromBase64Url(key.jwk()[coordinate].get<std::string>())).size(), 32);
    EXPECT_EQ(Must(PublicKey::FromJwk(key.jwk())), key);
  }
}

TEST(Key, ThumbprintIsThatOfRfc8037) {
  const Json jwk = {{"kty", "OKP"},
                    {"crv", "Ed25519"},
                    {"kid", "left out"},
                    {"x", "11qYAYKxCrfVS_7TyWQHOg7hcvPapiMlrwIaaPcHURo"}};
  EXPECT_EQ(Must(PublicKey::FromJwk(jwk)).thumbprint(),
            "kPrK_qmxVWaYVA9wwBF6Iuo3vVzz7TxHCTwXBygrS4k");
}

TEST(Key, BadJwkIsRefusedWithItsCause) {
  const Json good = Must(PrivateKey::Generate()).public_key().jwk();
  const struct {
    std::string member, value, cause;
  } cases[] = {
      {"kty", "oct", "kty"},
      {"crv", "P-521", "crv"},
      {"x", "AQID", "32 bytes"},
      {"x", "not base64!", "x"},
      {"y", Base64Url(std::string(32, '\1')), "not a valid P-256"},
  };
  for (const auto& [member, value, cause] : cases) {
    Json jwk = good;
    jwk[member] = value;
    EXPECT_TRUE(Fails(PublicKey::FromJwk(jwk), ErrorKind::kInvalid, cause)) << value;
  }
}

TEST(Key, WeakKeysAreRefused) {
  const Workshop shop;
  const auto made = [&](const std::string& how) {
    return Must(PublicKey::Parse(shop.OpenSsl("pkey -pubout", shop.OpenSsl("genpkey " + how))));
  };
  const auto rsa = [](const std::string& modulus, const std::string& exponent) {
    return Must(PublicKey::FromJwk({{"kty", "RSA"}, {"n", Base64Url(modulus)}, {"e", exponent}}));
  };
  const std::pair<PublicKey, std::string> cases[] = {
      {made("-algorithm RSA -pkeyopt rsa_keygen_bits:1024"), "1024 bits"},
      {rsa(std::string(1024, '\xff'), "AQAB"), "8192 bits"},
      {rsa(std::string(256, '\xff'), "Aw"), "exponent"},
      {rsa(std::string(256, '\xff'), "AQAB"), "small factor"},
      {made("-algorithm EC -pkeyopt ec_paramgen_curve:secp256k1"), "must be P-256"},
      {made("-algorithm EC -pkeyopt ec_paramgen_curve:P-521"), "must be P-256"},
      {Must(PublicKey::FromRaw(KeyType::kEd25519, '\1' + std::string(31, '\0'))), "small order"},
  };
  for (const auto& [key, cause] : cases) {
    EXPECT_TRUE(Fails(key.CheckStrength(), ErrorKind::kInvalid, cause));
  }
}

TEST(PrivateKey, IsReadAsOpenSslWritesIt) {
  const Workshop shop;
  const std::string with_parameters = shop.OpenSsl("ecparam -genkey -name prime256v1");
  const PublicKey key = Must(PublicKey::Parse(shop.OpenSsl("pkey -pubout", with_parameters)));
  EXPECT_EQ(Must(PrivateKey::Parse(with_parameters)).public_key(), key);
  for (const char* how : {"ec -conv_form compressed", "ec -outform DER", "pkcs8 -topk8 -nocrypt"}) {
    EXPECT_EQ(Must(PrivateKey::Parse(shop.OpenSsl(how, with_parameters))).public_key(), key) << how;
  }
  EXPECT_EQ(Must(PrivateKey::Parse(shop.OpenSsl("genrsa -traditional"))).public_key().bits(), 2048);
  for (const char* how : {"ec -aes256 -passout pass:abcd", "pkcs8 -topk8 -passout pass:abcd"}) {
    EXPECT_TRUE(Fails(PrivateKey::Parse(shop.OpenSsl(how, with_parameters)), ErrorKind::kInvalid,
                      "encrypted"));
  }
  EXPECT_TRUE(Fails(PrivateKey::Parse(key.pem()), ErrorKind::kInvalid, "PUBLIC KEY"));
}

}  // namespace
}  // namespace ans::certs
