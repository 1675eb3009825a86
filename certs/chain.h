#pragma once
#include <cstdint>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "certs/certificate.h"

namespace ans::certs {

// Leaf first.
using Chain = std::vector<Certificate>;

// Every certificate of a file (certs/pem.h), in its order, each once; at least one.
Result<std::vector<Certificate>> ParseCertificates(std::string_view file);
// Puts the leaf first and each issuer after what it issued, each once. Refuses a certificate that
// has no place in the chain, and more than 16.
Result<Chain> OrderChain(const std::vector<Certificate>& certificates);
// ParseCertificates, then OrderChain.
Result<Chain> ParseChain(std::string_view file);
// For a file that may have spare certificates, such as cross-signed intermediates: ParseChain if
// they make one chain, and otherwise all of them, with those that are no CA's first.
Result<Chain> ParseBundle(std::string_view file);
std::string ChainPem(const std::vector<Certificate>& certificates);

enum class Usage : std::uint8_t { kAny, kServer, kClient };

// Trust anchors. One need not be self-signed.
class Roots {
 public:
  static Result<Roots> Of(const std::vector<Certificate>& anchors);
  static Result<Roots> Parse(std::string_view file);
  static Result<Roots> System();

  // The path from chain[0] to an anchor, both included; the rest of `chain` is in any order.
  // Checks `host` unless it is empty, but not revocation. Fails as kInvalid, with the code
  // CERTIFICATE_EXPIRED, CERTIFICATE_NOT_YET_VALID, CERTIFICATE_WRONG_HOST or
  // CERTIFICATE_UNTRUSTED.
  Result<Chain> Verify(const Chain& chain, Time at, Usage usage, std::string_view host = "") const;
  // A chain for `host` that Verify accepts, made of some of `bundle` (ParseBundle's). Unlike
  // Verify, it tries each leaf and each issuer. Fails as Verify does.
  Result<Chain> SelectChain(const Chain& bundle, Time at, Usage usage, std::string_view host) const;

  [[nodiscard]] X509_STORE* native() const { return store_.get(); }

 private:
  Roots();
  std::shared_ptr<X509_STORE> store_;
  std::shared_ptr<const std::vector<Certificate>> anchors_;
};

}  // namespace ans::certs
