#pragma once
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "base/clock.h"
#include "certs/key.h"
#include "certs/names.h"

namespace ans::certs {

// A serial number's one spelling is lower-case hex, two digits a byte, with no leading zero byte.
// This takes hex in either case, with colons, spaces, "0x" or leading zeros.
Result<std::string> ParseSerial(std::string_view text);
// A negative number starts with "-", and so equals no parsed serial.
std::string FormatSerial(const ASN1_INTEGER* serial);

// Errors have the code INVALID_CERTIFICATE. Parsing costs some hundred microseconds, so keep the
// value rather than parse again.
class Certificate {
 public:
  static Result<Certificate> FromDer(std::string_view der);
  // A file, as described in certs/pem.h, with exactly one certificate. See also certs/chain.h.
  static Result<Certificate> Parse(std::string_view file);
  // Copies.
  static Result<Certificate> FromNative(const X509* certificate);

  [[nodiscard]] const std::string& der() const;
  [[nodiscard]] std::string pem() const;
  // SHA-256 of der(), 32 raw bytes.
  [[nodiscard]] const std::string& fingerprint() const;
  [[nodiscard]] std::string serial() const;
  // RFC 4514.
  [[nodiscard]] std::string subject() const;
  [[nodiscard]] std::string issuer() const;
  [[nodiscard]] Time not_before() const;
  [[nodiscard]] Time not_after() const;
  [[nodiscard]] const Names& names() const;
  [[nodiscard]] const PublicKey& public_key() const;
  [[nodiscard]] bool is_ca() const;
  // Raw bytes; empty if absent.
  [[nodiscard]] std::string subject_key_id() const;
  [[nodiscard]] std::string authority_key_id() const;
  [[nodiscard]] std::vector<std::string> crl_urls() const;
  [[nodiscard]] std::vector<std::string> ocsp_urls() const;
  [[nodiscard]] std::vector<std::string> issuer_urls() const;
  [[nodiscard]] X509* native() const;

  // By its DNS names, whole-label wildcards included; never by the common name.
  [[nodiscard]] bool Covers(std::string_view host) const;
  // Whether the names link and the signature holds. Dates are not looked at.
  [[nodiscard]] bool IssuedBy(const Certificate& issuer) const;

  bool operator==(const Certificate& other) const { return der() == other.der(); }

 private:
  struct State;
  explicit Certificate(std::shared_ptr<const State> state) : state_(std::move(state)) {}
  std::shared_ptr<const State> state_;
};

}  // namespace ans::certs
