#pragma once
#include <memory>
#include <string>
#include <string_view>

#include "certs/names.h"
#include "certs/signer.h"

namespace ans::certs {

// A PKCS#10 request whose signature has been checked. Its own errors have the code INVALID_CSR.
// Parsing costs some hundred microseconds, so keep the value rather than parse again.
class Csr {
 public:
  // A file as described in certs/pem.h.
  static Result<Csr> Parse(std::string_view file);
  // Takes DNS names and URIs. A common name over X.509's 64 bytes is left out.
  static Result<Csr> Create(const PrivateKey& key, const Names& names);

  [[nodiscard]] const std::string& der() const;
  [[nodiscard]] std::string pem() const;
  [[nodiscard]] const PublicKey& public_key() const;
  [[nodiscard]] const Names& names() const;

  // In both checks `host` is in lower-case A-labels, and the key must be strong enough.
  // For a public CA: `host` is the one alternative name, and the common name if there is one.
  // Only an ans:// name of that host may stand beside it.
  Status CheckForServer(std::string_view host) const;
  // Names may be absent, but any DNS name, and a common name that looks like one, must be `host`.
  // URIs pass, since the issuer sets its own; other types of name do not.
  Status CheckForIdentity(std::string_view host) const;

 private:
  struct State;
  explicit Csr(std::shared_ptr<const State> state) : state_(std::move(state)) {}
  std::shared_ptr<const State> state_;
};

}  // namespace ans::certs
