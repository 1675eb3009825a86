#include "certs/signer.h"

#include <openssl/core_names.h>

#include "certs/native.h"
#include "certs/pem.h"

namespace ans::certs {

struct PrivateKey::State {
  State(native::KeyPtr secret, PublicKey known)
      : key(std::move(secret)), public_key(std::move(known)) {}
  native::KeyPtr key;
  PublicKey public_key;
  native::PreparedContext signer;
};

Result<PrivateKey> PrivateKey::Adopt(EVP_PKEY* key) {
  native::KeyPtr owned(key);
  if (EVP_PKEY_get_base_id(key) == EVP_PKEY_EC) {
    EVP_PKEY_set_utf8_string_param(key, OSSL_PKEY_PARAM_EC_POINT_CONVERSION_FORMAT, "uncompressed");
    EVP_PKEY_set_utf8_string_param(key, OSSL_PKEY_PARAM_EC_ENCODING, "named_curve");
  }
  PublicKey public_key = ANS_TRY(PublicKey::FromNative(key));
  if (public_key.type() == KeyType::kOther) ANS_TRY(public_key.CheckStrength());
  return PrivateKey(std::make_shared<State>(std::move(owned), std::move(public_key)));
}

Result<PrivateKey> PrivateKey::Generate(KeyType type, int rsa_bits) {
  if (type == KeyType::kOther) return Invalid("cannot make a key of that type");
  EVP_PKEY* key = nullptr;
  if (type == KeyType::kRsa) {
    key = EVP_PKEY_Q_keygen(nullptr, nullptr, "RSA", static_cast<std::size_t>(rsa_bits));
  } else if (type == KeyType::kEd25519) {
    key = EVP_PKEY_Q_keygen(nullptr, nullptr, "ED25519");
  } else {
    key = EVP_PKEY_Q_keygen(nullptr, nullptr, "EC", std::string(KeyTypeName(type)).c_str());
  }
  if (key == nullptr) return Internal("cannot make a key: " + TakeOpenSslError());
  return Adopt(key);
}

Result<PrivateKey> PrivateKey::Parse(std::string_view file) {
  const std::string der = ANS_TRY(ReadOnePem(
      file, {"PRIVATE KEY", "EC PRIVATE KEY", "RSA PRIVATE KEY", "ENCRYPTED PRIVATE KEY"}));
  if (native::Decode<X509_SIG_free>(d2i_X509_SIG, der)) {
    return Invalid("the private key is encrypted; decrypt it first");
  }
  auto decoded = native::Decode<EVP_PKEY_free>(d2i_AutoPrivateKey, der);
  if (!decoded) return Invalid("not a private key in PKCS#8, SEC 1 or PKCS#1");
  PrivateKey key = ANS_TRY(Adopt(decoded.release()));
  const auto signature = key.Sign("self-test");
  if (!signature || !key.public_key().Verify("self-test", *signature)) {
    return Invalid("the private key is damaged: it does not match its own public key");
  }
  return key;
}

std::string PrivateKey::der() const {
  const Owned<PKCS8_PRIV_KEY_INFO, PKCS8_PRIV_KEY_INFO_free> info(EVP_PKEY2PKCS8(native()));
  return native::Encode(i2d_PKCS8_PRIV_KEY_INFO, info.get());
}

std::string PrivateKey::pem() const { return WritePem("PRIVATE KEY", der()); }
EVP_PKEY* PrivateKey::native() const { return state_->key.get(); }
const PublicKey& PrivateKey::public_key() const { return state_->public_key; }

Result<std::string> PrivateKey::Sign(std::string_view message, SignatureForm form) const {
  const KeyType type = public_key().type();
  const auto context = state_->signer.Copy(EVP_DigestSignInit, type, native());
  auto size = static_cast<std::size_t>(EVP_PKEY_get_size(native()));
  std::string signature(size, '\0');
  if (!context || EVP_DigestSign(context.get(), native::Out(signature), &size, native::In(message),
                                 message.size()) != 1) {
    return native::SigningFailure();
  }
  signature.resize(size);
  if (form == SignatureForm::kDer || native::FieldSize(type) == 0) return signature;
  return native::SignatureToRaw(signature, type);
}

}  // namespace ans::certs
