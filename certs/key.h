// `certs` is keys, CSRs, X.509, JWS and COSE, over OpenSSL. Its values are immutable, cheap to copy
// and thread-safe. A `native()` handle lives as long as any copy, and must not be changed.
//   signer   a private key that can be used but not read
//   custody  where such keys are kept: wrapped under the master key, or in a PKCS#11 token
#pragma once
#include <openssl/types.h>

#include <cstdint>
#include <memory>
#include <string>
#include <string_view>

#include "base/json/json.h"

namespace ans::certs {

// kOther is only ever read from other people's certificates, and verifies nothing.
enum class KeyType : std::uint8_t { kP256, kP384, kRsa, kEd25519, kOther };

// "P-256", "P-384", "RSA", "Ed25519" or "other".
std::string_view KeyTypeName(KeyType type);
// Ignores case and hyphens.
Result<KeyType> ParseKeyType(std::string_view name);

// How an ECDSA signature is written: r‖s as in JWS and COSE, or DER. Other keys have one form.
// P-384 signs with SHA-384, P-256 and RSA (PKCS#1 v1.5) with SHA-256.
enum class SignatureForm : std::uint8_t { kRaw, kDer };

class PublicKey {
 public:
  // A SubjectPublicKeyInfo: exactly its DER, or a file as described in certs/pem.h.
  static Result<PublicKey> FromDer(std::string_view der);
  static Result<PublicKey> Parse(std::string_view file);
  static Result<PublicKey> FromJwk(const Json& jwk);
  // An uncompressed point, or the 32 bytes of an Ed25519 key.
  static Result<PublicKey> FromRaw(KeyType type, std::string_view raw);
  static Result<PublicKey> FromNative(const EVP_PKEY* key);
  static Result<PublicKey> FromNative(const X509_PUBKEY* key);

  [[nodiscard]] KeyType type() const;
  [[nodiscard]] int bits() const;
  [[nodiscard]] const std::string& der() const;
  [[nodiscard]] std::string pem() const;
  // The contents of the SubjectPublicKeyInfo's bit string: what FromRaw takes.
  [[nodiscard]] const std::string& raw() const;
  // SHA-256 of der(), 32 raw bytes.
  [[nodiscard]] const std::string& sha256() const;
  // The first 4 of those bytes in hex: the `kid` that ANS clients derive.
  [[nodiscard]] std::string short_id() const;
  // Only the members that make the key: no `kid`, `alg` or `use`.
  [[nodiscard]] Json jwk() const;
  // RFC 7638, in base64url.
  [[nodiscard]] std::string thumbprint() const;
  // "ES256", "ES384", "RS256" or "EdDSA": the only one that this key signs or verifies.
  [[nodiscard]] std::string_view jws_algorithm() const;
  [[nodiscard]] EVP_PKEY* native() const;

  [[nodiscard]] bool Verify(std::string_view message, std::string_view signature,
                            SignatureForm form = SignatureForm::kRaw) const;

  // Refuses (WEAK_KEY) all but P-256, P-384, Ed25519 and sound RSA keys of 2048 to 4096 bits.
  Status CheckStrength() const;

  bool operator==(const PublicKey& other) const { return der() == other.der(); }

 private:
  struct State;
  explicit PublicKey(std::shared_ptr<const State> state) : state_(std::move(state)) {}
  static PublicKey Of(EVP_PKEY* key, std::string der, std::string raw);
  std::shared_ptr<const State> state_;
};

}  // namespace ans::certs
