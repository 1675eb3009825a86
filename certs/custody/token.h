#pragma once
#include <memory>
#include <string>

#include "certs/custody/key_store.h"

namespace ans::certs {

// ECDSA keys in a PKCS#11 token, each found by its id. Thread-safe. After a fault it connects and
// logs in again, and fails as kUnavailable for as long as it cannot.
class Token {
 public:
  // Fails only for what the operator must mend: the module does not load, or the PIN is refused.
  static Result<std::shared_ptr<Token>> Open(const TokenOptions& options);
  virtual ~Token() = default;

  // Checks as Open does, and takes effect for existing signers. On failure nothing changes.
  virtual Status Reconfigure(const TokenOptions& options) = 0;

  virtual Result<PublicKey> Generate(const std::string& id, KeyType type) = 0;
  virtual Status Import(const std::string& id, const PrivateKey& key) = 0;
  virtual Status Destroy(const std::string& id) = 0;
  // r‖s.
  virtual Result<std::string> SignDigest(const std::string& id, std::string_view digest) = 0;
};

// The same token, but a call that it does not answer in time fails as kUnavailable.
std::shared_ptr<Token> WithDeadlines(std::shared_ptr<Token> token);

// Does not touch the token until it signs.
SignerPtr TokenSigner(std::shared_ptr<Token> token, std::string id, PublicKey public_key);

}  // namespace ans::certs
