// OpenSSL 3.0 has no other way to sign with an outside key, short of writing a provider.
#define OPENSSL_SUPPRESS_DEPRECATED
#include <openssl/ec.h>

#include <optional>

#include "certs/custody/token.h"
#include "certs/native.h"

namespace ans::certs {
namespace {

// Carries the token's error past OpenSSL, which calls back on the same thread.
std::optional<Error>& LastFailure() {
  thread_local std::optional<Error> failure;
  return failure;
}

class KeyInToken final : public Signer {
 public:
  KeyInToken(std::shared_ptr<Token> token, std::string id, PublicKey public_key)
      : token_(std::move(token)), id_(std::move(id)), public_key_(std::move(public_key)) {}

  // Makes the OpenSSL key whose signatures come from this object.
  bool Bind() {
    const Owned<EC_KEY, EC_KEY_free> key(EC_KEY_new_by_curve_name(
        public_key_.type() == KeyType::kP256 ? NID_X9_62_prime256v1 : NID_secp384r1));
    const std::string& point = public_key_.raw();
    key_.reset(EVP_PKEY_new());
    return key && key_ && EC_KEY_set_method(key.get(), Method()) == 1 &&
           EC_KEY_oct2key(key.get(), native::In(point), point.size(), nullptr) == 1 &&
           EC_KEY_set_ex_data(key.get(), OwnerIndex(), this) == 1 &&
           EVP_PKEY_set1_EC_KEY(key_.get(), key.get()) == 1;
  }

  [[nodiscard]] const PublicKey& public_key() const override { return public_key_; }

  Result<std::string> Sign(std::string_view message, SignatureForm form) const override {
    std::string digest(EVP_MAX_MD_SIZE, '\0');
    unsigned int size = 0;
    if (EVP_Digest(message.data(), message.size(), native::Out(digest), &size,
                   native::DigestFor(public_key_.type()), nullptr) != 1) {
      return Signer::SigningFailure();
    }
    digest.resize(size);
    std::string raw = ANS_TRY(token_->SignDigest(id_, digest));
    return form == SignatureForm::kRaw ? raw : native::SignatureToDer(raw);
  }

 private:
  [[nodiscard]] EVP_PKEY* signing_key() const override { return key_.get(); }

  [[nodiscard]] Failure SigningFailure() const override {
    std::optional<Error> failure = std::exchange(LastFailure(), std::nullopt);
    if (!failure) return Signer::SigningFailure();
    ERR_clear_error();
    return Failure(*std::move(failure));
  }

  static int OwnerIndex() {
    static const int kIndex = EC_KEY_get_ex_new_index(0, nullptr, nullptr, nullptr, nullptr);
    return kIndex;
  }

  static ECDSA_SIG* SignForOpenSsl(const unsigned char* digest, int size, const BIGNUM* /*kinv*/,
                                   const BIGNUM* /*r*/, EC_KEY* key) {
    const auto* self = static_cast<const KeyInToken*>(EC_KEY_get_ex_data(key, OwnerIndex()));
    const auto raw = self->token_->SignDigest(self->id_, std::string(digest, digest + size));
    if (!raw) {
      LastFailure() = raw.error();
      return nullptr;
    }
    return native::Decode<ECDSA_SIG_free>(d2i_ECDSA_SIG, native::SignatureToDer(*raw)).release();
  }

  static const EC_KEY_METHOD* Method() {
    static const EC_KEY_METHOD* const kMethod = [] {
      EC_KEY_METHOD* method = EC_KEY_METHOD_new(EC_KEY_OpenSSL());
      int (*encode)(int, const unsigned char*, int, unsigned char*, unsigned int*, const BIGNUM*,
                    const BIGNUM*, EC_KEY*) = nullptr;
      EC_KEY_METHOD_get_sign(method, &encode, nullptr, nullptr);
      EC_KEY_METHOD_set_sign(method, encode, nullptr, SignForOpenSsl);
      return method;
    }();
    return kMethod;
  }

  std::shared_ptr<Token> token_;
  std::string id_;
  PublicKey public_key_;
  native::KeyPtr key_;
};

}  // namespace

Result<SignerPtr> TokenSigner(std::shared_ptr<Token> token, std::string id, PublicKey public_key) {
  auto signer =
      std::make_shared<KeyInToken>(std::move(token), std::move(id), std::move(public_key));
  if (!signer->Bind()) return Internal("cannot use a key of the token: " + TakeOpenSslError());
  return SignerPtr(std::move(signer));
}

}  // namespace ans::certs
