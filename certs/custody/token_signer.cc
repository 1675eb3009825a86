#include "certs/custody/token.h"
#include "certs/native.h"

namespace ans::certs {
namespace {

class KeyInToken final : public Signer {
 public:
  KeyInToken(std::shared_ptr<Token> token, std::string id, PublicKey public_key)
      : token_(std::move(token)), id_(std::move(id)), public_key_(std::move(public_key)) {}

  [[nodiscard]] const PublicKey& public_key() const override { return public_key_; }

  Result<std::string> Sign(std::string_view message, SignatureForm form) const override {
    std::string digest(EVP_MAX_MD_SIZE, '\0');
    unsigned int size = 0;
    if (EVP_Digest(message.data(), message.size(), native::Out(digest), &size,
                   native::DigestFor(public_key_.type()), nullptr) != 1) {
      return native::SigningFailure();
    }
    digest.resize(size);
    std::string raw = ANS_TRY(token_->SignDigest(id_, digest));
    return form == SignatureForm::kRaw ? raw : native::SignatureToDer(raw);
  }

 private:
  std::shared_ptr<Token> token_;
  std::string id_;
  PublicKey public_key_;
};

}  // namespace

SignerPtr TokenSigner(std::shared_ptr<Token> token, std::string id, PublicKey public_key) {
  return std::make_shared<KeyInToken>(std::move(token), std::move(id), std::move(public_key));
}

}  // namespace ans::certs
