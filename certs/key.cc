#include "certs/key.h"

#include <fmt/format.h>
#include <openssl/core_names.h>
#include <openssl/param_build.h>

#include <algorithm>
#include <array>
#include <nlohmann/json.hpp>

#include "base/digest.h"
#include "base/json/fields.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "certs/native.h"
#include "certs/pem.h"

namespace ans::certs {
namespace {

using namespace std::string_view_literals;

// A key of fixed size: its SubjectPublicKeyInfo is `prefix` and then the raw key. Knowing that
// avoids OpenSSL's decoders, which cost ten times as much as a signature.
struct Shape {
  KeyType type;
  std::string_view prefix;
  std::size_t raw_size;
  int curve;
};
constexpr std::array<Shape, 3> kShapes = {{
    {KeyType::kP256,
     "\x30\x59\x30\x13\x06\x07\x2a\x86\x48\xce\x3d\x02\x01\x06\x08\x2a\x86\x48\xce\x3d\x03\x01\x07"
     "\x03\x42\x00"sv,
     65, NID_X9_62_prime256v1},
    {KeyType::kP384,
     "\x30\x76\x30\x10\x06\x07\x2a\x86\x48\xce\x3d\x02\x01\x06\x05\x2b\x81\x04\x00\x22"
     "\x03\x62\x00"sv,
     97, NID_secp384r1},
    {KeyType::kEd25519, "\x30\x2a\x30\x05\x06\x03\x2b\x65\x70\x03\x21\x00"sv, 32, NID_undef},
}};

const Shape* ShapeOf(KeyType type) {
  const auto* shape = std::ranges::find(kShapes, type, &Shape::type);
  return shape == kShapes.end() ? nullptr : shape;
}

const Shape* ShapeOf(std::string_view der) {
  const auto* shape = std::ranges::find_if(kShapes, [&](const Shape& candidate) {
    return der.starts_with(candidate.prefix) &&
           der.size() == candidate.prefix.size() + candidate.raw_size;
  });
  return shape == kShapes.end() ? nullptr : shape;
}

using Builder = Owned<OSSL_PARAM_BLD, OSSL_PARAM_BLD_free>;

native::KeyPtr Build(const char* algorithm, const Builder& builder) {
  const Owned<OSSL_PARAM, OSSL_PARAM_free> params(OSSL_PARAM_BLD_to_param(builder.get()));
  const Owned<EVP_PKEY_CTX, EVP_PKEY_CTX_free> context(
      EVP_PKEY_CTX_new_from_name(nullptr, algorithm, nullptr));
  EVP_PKEY* key = nullptr;
  if (!params || !context || EVP_PKEY_fromdata_init(context.get()) != 1 ||
      EVP_PKEY_fromdata(context.get(), &key, EVP_PKEY_PUBLIC_KEY, params.get()) != 1) {
    ERR_clear_error();
  }
  return native::KeyPtr(key);
}

native::NumberPtr RsaNumber(const EVP_PKEY* key, const char* name) {
  BIGNUM* number = nullptr;
  EVP_PKEY_get_bn_param(key, name, &number);
  return native::NumberPtr(number != nullptr ? number : BN_new());
}

Result<std::string> JwkBytes(const Fields& jwk, std::string_view name, std::size_t size = 0) {
  std::string bytes = ANS_TRY(In(jwk.Path(name), FromBase64Url(ANS_TRY(jwk.String(name)))));
  if (bytes.empty()) return jwk.Refuse(name, "is empty");
  if (size != 0 && bytes.size() != size) {
    return jwk.Refuse(name, fmt::format("must be {} bytes", size));
  }
  return bytes;
}

Result<PublicKey> RsaFromJwk(const Fields& jwk) {
  const auto modulus = native::ToNumber(ANS_TRY(JwkBytes(jwk, "n")));
  const auto exponent = native::ToNumber(ANS_TRY(JwkBytes(jwk, "e")));
  const Builder builder(OSSL_PARAM_BLD_new());
  OSSL_PARAM_BLD_push_BN(builder.get(), OSSL_PKEY_PARAM_RSA_N, modulus.get());
  OSSL_PARAM_BLD_push_BN(builder.get(), OSSL_PKEY_PARAM_RSA_E, exponent.get());
  return PublicKey::FromNative(Build("RSA", builder).get());
}

Failure Weak(std::string message) {
  return Fail(ErrorKind::kInvalid, "WEAK_KEY", std::move(message));
}

Status CheckRsa(const PublicKey& key) {
  if (key.bits() < 2048 || key.bits() > 4096) {
    return Weak(fmt::format("the RSA key has {} bits; it needs 2048 to 4096", key.bits()));
  }
  const auto exponent = RsaNumber(key.native(), OSSL_PKEY_PARAM_RSA_E);
  if (BN_is_odd(exponent.get()) == 0 || BN_num_bits(exponent.get()) < 17 ||
      BN_num_bits(exponent.get()) > 31) {
    return Weak("the RSA key's exponent must be odd, from 65537 and below 2^31");
  }
  // The bound of the CA/Browser Forum's Baseline Requirements.
  constexpr BN_ULONG kSmallFactors = 752;
  const auto modulus = RsaNumber(key.native(), OSSL_PKEY_PARAM_RSA_N);
  for (BN_ULONG factor = 2; factor < kSmallFactors; factor += factor == 2 ? 1 : 2) {
    if (BN_mod_word(modulus.get(), factor) == 0) {
      return Weak("the RSA key's modulus has a small factor");
    }
  }
  return {};
}

// Anyone can sign for a point of small order. These are their y coordinates, little-endian,
// with the two that also have an unreduced spelling.
Status CheckEd25519(std::string raw) {
  constexpr std::array kSmallOrder = {
      "0000000000000000000000000000000000000000000000000000000000000000"sv,
      "0100000000000000000000000000000000000000000000000000000000000000"sv,
      "26e8958fc2b227b045c3f489f2ef98f0d5dfac05d3c63339b13802886d53fc05"sv,
      "c7176a703d4dd84fba3c0b760d10670f2a2053fa2c39ccc64ec7fd7792ac037a"sv,
      "ecffffffffffffffffffffffffffffffffffffffffffffffffffffffffffff7f"sv,
      "edffffffffffffffffffffffffffffffffffffffffffffffffffffffffffff7f"sv,
      "eeffffffffffffffffffffffffffffffffffffffffffffffffffffffffffff7f"sv,
  };
  raw.back() = static_cast<char>(raw.back() & 0x7f);
  if (std::ranges::find(kSmallOrder, Hex(raw)) != kSmallOrder.end()) {
    return Weak("the Ed25519 key is of small order");
  }
  return {};
}

}  // namespace

std::string_view KeyTypeName(KeyType type) {
  constexpr std::array kNames = {"P-256"sv, "P-384"sv, "RSA"sv, "Ed25519"sv, "other"sv};
  return kNames.at(static_cast<std::size_t>(type));
}

Result<KeyType> ParseKeyType(std::string_view name) {
  const auto plain = [](std::string_view text) {
    std::string lower = Lower(text);
    std::erase(lower, '-');
    return lower;
  };
  for (const KeyType type : {KeyType::kP256, KeyType::kP384, KeyType::kRsa, KeyType::kEd25519}) {
    if (plain(name) == plain(KeyTypeName(type))) return type;
  }
  return Invalid(Quote(name) + " is not one of P-256, P-384, RSA and Ed25519");
}

struct PublicKey::State {
  native::KeyPtr key;
  KeyType type = KeyType::kOther;
  std::string der;
  std::string raw;
  std::string sha256;
  native::PreparedContext verifier;
};

PublicKey PublicKey::Of(EVP_PKEY* key, std::string der, std::string raw) {
  auto state = std::make_shared<State>();
  EVP_PKEY_up_ref(key);
  state->key.reset(key);
  if (const Shape* shape = ShapeOf(der)) {
    state->type = shape->type;
  } else if (EVP_PKEY_get_base_id(key) == EVP_PKEY_RSA) {
    state->type = KeyType::kRsa;
  }
  state->sha256 = Sha256(der);
  state->der = std::move(der);
  state->raw = std::move(raw);
  return PublicKey(std::move(state));
}

Result<PublicKey> PublicKey::FromRaw(KeyType type, std::string_view raw) {
  const Shape* shape = ShapeOf(type);
  native::KeyPtr key;
  if (shape != nullptr && raw.size() == shape->raw_size) {
    const Builder builder(OSSL_PARAM_BLD_new());
    OSSL_PARAM_BLD_push_octet_string(builder.get(), OSSL_PKEY_PARAM_PUB_KEY, raw.data(),
                                     raw.size());
    if (type == KeyType::kEd25519) {
      key = Build("ED25519", builder);
    } else if (raw.front() == '\x04') {
      OSSL_PARAM_BLD_push_utf8_string(builder.get(), OSSL_PKEY_PARAM_GROUP_NAME,
                                      OBJ_nid2sn(shape->curve), 0);
      key = Build("EC", builder);
    }
  }
  if (!key) return Invalid(fmt::format("not a valid {} public key", KeyTypeName(type)));
  return Of(key.get(), std::string(shape->prefix).append(raw), std::string(raw));
}

Result<PublicKey> PublicKey::FromDer(std::string_view der) {
  if (const Shape* shape = ShapeOf(der)) {
    return FromRaw(shape->type, der.substr(shape->prefix.size()));
  }
  return FromNative(native::Decode<X509_PUBKEY_free>(d2i_X509_PUBKEY, der).get());
}

Result<PublicKey> PublicKey::Parse(std::string_view file) {
  return FromDer(ANS_TRY(ReadOnePem(file, {"PUBLIC KEY"})));
}

Result<PublicKey> PublicKey::FromNative(const EVP_PKEY* key) {
  return FromDer(native::Encode(i2d_PUBKEY, key));
}

Result<PublicKey> PublicKey::FromNative(const X509_PUBKEY* key) {
  EVP_PKEY* decoded = key == nullptr ? nullptr : X509_PUBKEY_get0(key);
  if (decoded == nullptr) {
    ERR_clear_error();
    return Invalid("the public key is malformed, or of an unknown type");
  }
  const unsigned char* raw = nullptr;
  int size = 0;
  X509_PUBKEY_get0_param(nullptr, &raw, &size, nullptr, key);
  return Of(decoded, native::Encode(i2d_X509_PUBKEY, key), std::string(raw, raw + size));
}

Result<PublicKey> PublicKey::FromJwk(const Json& jwk) {
  const Fields fields = ANS_TRY(Fields::Of(jwk));
  const std::string family = ANS_TRY(fields.String("kty"));
  if (family == "RSA") return RsaFromJwk(fields);
  if (family != "EC" && family != "OKP") return fields.Refuse("kty", "must be EC, OKP or RSA");
  const std::string curve = ANS_TRY(fields.String("crv"));
  if (family == "OKP") {
    if (curve != "Ed25519") return fields.Refuse("crv", "must be Ed25519");
    return FromRaw(KeyType::kEd25519, ANS_TRY(JwkBytes(fields, "x", 32)));
  }
  if (curve != "P-256" && curve != "P-384") return fields.Refuse("crv", "must be P-256 or P-384");
  const KeyType type = curve == "P-256" ? KeyType::kP256 : KeyType::kP384;
  const auto size = static_cast<std::size_t>(native::FieldSize(type));
  const std::string x = ANS_TRY(JwkBytes(fields, "x", size));
  const std::string y = ANS_TRY(JwkBytes(fields, "y", size));
  return FromRaw(type, '\x04' + x + y);
}

KeyType PublicKey::type() const { return state_->type; }
int PublicKey::bits() const { return EVP_PKEY_get_bits(native()); }
const std::string& PublicKey::der() const { return state_->der; }
std::string PublicKey::pem() const { return WritePem("PUBLIC KEY", der()); }
const std::string& PublicKey::raw() const { return state_->raw; }
const std::string& PublicKey::sha256() const { return state_->sha256; }
std::string PublicKey::short_id() const { return Hex(sha256().substr(0, 4)); }
std::string PublicKey::thumbprint() const { return Base64Url(Sha256(Canonical(jwk()))); }
EVP_PKEY* PublicKey::native() const { return state_->key.get(); }

std::string_view PublicKey::jws_algorithm() const {
  constexpr std::array kAlgorithms = {"ES256"sv, "ES384"sv, "RS256"sv, "EdDSA"sv, ""sv};
  return kAlgorithms.at(static_cast<std::size_t>(type()));
}

Json PublicKey::jwk() const {
  if (type() == KeyType::kOther) return Json::object();
  if (type() == KeyType::kEd25519) {
    return {{"kty", "OKP"}, {"crv", "Ed25519"}, {"x", Base64Url(raw())}};
  }
  if (type() == KeyType::kRsa) {
    const auto number = [&](const char* name) {
      return Base64Url(native::FromNumber(RsaNumber(native(), name).get()));
    };
    return {
        {"kty", "RSA"}, {"n", number(OSSL_PKEY_PARAM_RSA_N)}, {"e", number(OSSL_PKEY_PARAM_RSA_E)}};
  }
  const std::size_t size = raw().size() / 2;
  return {{"kty", "EC"},
          {"crv", KeyTypeName(type())},
          {"x", Base64Url(raw().substr(1, size))},
          {"y", Base64Url(raw().substr(1 + size))}};
}

bool PublicKey::Verify(std::string_view message, std::string_view signature,
                       SignatureForm form) const {
  if (type() == KeyType::kOther) return false;
  std::string converted;
  const auto field_size = static_cast<std::size_t>(native::FieldSize(type()));
  if (field_size != 0 && form == SignatureForm::kRaw) {
    if (signature.size() != 2 * field_size) return false;
    converted = native::SignatureToDer(signature);
    signature = converted;
  }
  const auto context = state_->verifier.Copy(EVP_DigestVerifyInit, type(), native());
  const bool good =
      context && EVP_DigestVerify(context.get(), native::In(signature), signature.size(),
                                  native::In(message), message.size()) == 1;
  if (!good) ERR_clear_error();
  return good;
}

Status PublicKey::CheckStrength() const {
  if (type() == KeyType::kRsa) return CheckRsa(*this);
  if (type() == KeyType::kEd25519) return CheckEd25519(raw());
  if (type() != KeyType::kOther) return {};
  return Weak("the key must be P-256 or P-384 (named and uncompressed), RSA or Ed25519");
}

}  // namespace ans::certs
