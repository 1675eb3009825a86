#pragma once
#include <memory>
#include <string>
#include <string_view>

#include "certs/key.h"

namespace ans::certs {

// A private key, wherever it is kept. Thread-safe. Signing never parks the fiber, so it may be
// done inside a transaction. A key in a token that is down fails as kUnavailable.
class Signer {
 public:
  virtual ~Signer() = default;

  [[nodiscard]] virtual const PublicKey& public_key() const = 0;
  // Hashes `message` as the key's type requires.
  virtual Result<std::string> Sign(std::string_view message,
                                   SignatureForm form = SignatureForm::kRaw) const = 0;
};

using SignerPtr = std::shared_ptr<const Signer>;

// A key in this process's memory.
class PrivateKey final : public Signer {
 public:
  static Result<PrivateKey> Generate(KeyType type = KeyType::kP256, int rsa_bits = 2048);
  // PKCS#8, SEC 1 or PKCS#1, in a file as described in certs/pem.h. Refuses an encrypted key.
  static Result<PrivateKey> Parse(std::string_view file);

  // Unencrypted PKCS#8.
  [[nodiscard]] std::string der() const;
  [[nodiscard]] std::string pem() const;
  [[nodiscard]] EVP_PKEY* native() const;

  [[nodiscard]] const PublicKey& public_key() const override;
  Result<std::string> Sign(std::string_view message,
                           SignatureForm form = SignatureForm::kRaw) const override;

 private:
  struct State;
  explicit PrivateKey(std::shared_ptr<const State> state) : state_(std::move(state)) {}
  static Result<PrivateKey> Adopt(EVP_PKEY* key);
  std::shared_ptr<const State> state_;
};

}  // namespace ans::certs
