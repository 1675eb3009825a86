#pragma once
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "base/clock.h"
#include "base/json/json.h"

namespace ans::certs {
class PublicKey;
class Signer;
}  // namespace ans::certs

namespace ans::tlog {

enum class KeyPurpose : std::uint8_t { kLog, kBadge };

// One P-256 key of /v1/keys. A rotation makes a new key of each purpose.
struct PublishedKey {
  KeyPurpose purpose = KeyPurpose::kLog;
  std::int64_t tree_version = 1;
  std::shared_ptr<const certs::PublicKey> key;
  Time created_at;
  // A retired key may have leaked since: believe nothing that it says about a later time.
  std::optional<Time> retired_at;
  // For each log key but the first: its predecessor's detached JWS over Statement().
  std::string endorsement;

  // SHA-256 of the SubjectPublicKeyInfo: 32 raw bytes, and what a verifier pins.
  [[nodiscard]] std::string fingerprint() const;
  // The fingerprint's first four bytes in hex; notes and COSE carry them raw. It is unique within
  // a log, but too short to pin.
  [[nodiscard]] std::string kid() const;
  [[nodiscard]] std::string Statement(std::string_view origin) const;
  [[nodiscard]] Json ToJwk() const;
};

// A log's current and past keys: the document at /v1/keys, which the newest log key signs.
class KeySet {
 public:
  // Checks the document's signature, and that endorsements lead to its signer from the log key
  // with the fingerprint `pin`, which may be of any version. Failures have the code UNTRUSTED_KEYS.
  static Result<KeySet> Verify(const Json& document, std::string_view pin);
  // The same from the document's own first log key: for first contact, or a source that is trusted.
  static Result<KeySet> TrustOnFirstUse(const Json& document);
  // The document without its signature.
  static Json Content(std::string_view origin, std::string_view registrar_id,
                      const std::vector<PublishedKey>& keys);

  [[nodiscard]] const std::string& origin() const { return origin_; }
  // The registrar that runs the log.
  [[nodiscard]] const std::string& registrar_id() const { return registrar_id_; }
  // Oldest first.
  [[nodiscard]] const std::vector<PublishedKey>& keys() const { return keys_; }
  [[nodiscard]] const PublishedKey& Current(KeyPurpose purpose) const;
  [[nodiscard]] const PublishedKey* Find(std::string_view kid) const;

  // Checks a detached JWS over `payload` by a key of that purpose, and returns the key. Fails with
  // UNKNOWN_KEY if its kid is not here, which a newer document may mend, else with BAD_SIGNATURE.
  Result<const PublishedKey*> VerifySignature(KeyPurpose purpose, std::string_view jws,
                                              std::string_view payload) const;

  // The text of /root-keys: a line for each log key, newest first.
  [[nodiscard]] std::string RootKeys() const;
  // The values of the TXT records, one for each key:
  // "v=ans-key1; purpose=log; tree_version=1; kid=...; fingerprint=sha256:...".
  [[nodiscard]] std::vector<std::string> FingerprintRecords() const;

 private:
  KeySet() = default;
  static Result<KeySet> Parse(const Json& document);
  Status CheckChain(const Json& document, std::string_view pin) const;

  std::string origin_;
  std::string registrar_id_;
  std::vector<PublishedKey> keys_;
};

// A private key as the registry signs with it. Thread-safe.
struct SigningKey {
  std::shared_ptr<const certs::Signer> signer;
  std::string kid;
  std::string ra_id;

  // A detached JWS with the header alg, kid, typ, tsp, timestamp and raid. `payload` is JCS.
  Result<std::string> Sign(std::string_view payload, Time now) const;
};

}  // namespace ans::tlog
