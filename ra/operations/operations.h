#pragma once
#include <optional>
#include <string>

#include "ra/context.h"
#include "ra/model/order.h"
#include "ra/model/registration.h"
#include "ra/operations/compromise.h"

// What callers can ask of the registry, whatever dialect they speak. Each operation is one
// transaction; the jobs that it leaves do the rest.
namespace ans::ra {

// Who is asking, once authenticated.
struct Caller {
  std::optional<std::string> provider_id;  // none for an operator
  std::string credential;                  // the API key's id, or "jwt"

  // "provider:PID-1/KEY" or "operator/KEY", as logs and histories show it.
  [[nodiscard]] std::string text() const;
  static Caller Parse(std::string_view text);
};

// By its id or either spelling of its name. Another provider's is kNotFound.
Result<Registration> Find(const Context& context, const Caller& caller,
                          std::string_view id_or_name);

struct Application {
  std::string provider_id;
  dns::Name host;
  Version version;
  std::string ans_name;
  Profile profile;
  Material material;
  // The same key with the same digest gives the same registration again.
  std::optional<std::string> idempotency_key;
  std::string request_digest;
  // How errors call what is missing.
  std::string identity_csr_field = "identity_certificate_csr";
  std::string server_csr_field = "server_certificate_csr";
  bool accepts_bronze = false;
};

// Returns the new registration's id.
Result<std::string> Register(const Context& context, const Caller& caller,
                             const Application& application);

// For a new version that came without one.
Status AddIdentityCsr(const Context& context, const Caller& caller, const Registration& which,
                      const std::string& csr_der);
// Looks at DNS now instead of at the next poll.
Status CheckNow(const Context& context, const Caller& caller, const Registration& which);
// Lets the agent go without TLSA records if its DNS host takes none.
Status AcceptBronze(const Context& context, const Caller& caller, const Registration& which);
// Takes the consent with which a zone's owner comes back from its DNS host. Returns the host.
Result<dns::Name> AcceptConsent(const Context& context, const std::string& state,
                                const std::string& code);
Status Cancel(const Context& context, const Caller& caller, const Registration& which);

// Replaces a renewal that is under way, unless it is the same one. A repeat with the same
// `idempotency_key` does nothing, even once the renewal has ended.
Status Renew(const Context& context, const Caller& caller, const Registration& which,
             const Material& material,
             const std::optional<std::string>& idempotency_key = std::nullopt);
// Renew, for `material` of one certificate: an open renewal of the other one is carried along.
Status RenewOne(const Context& context, const Caller& caller, const Registration& which,
                const Material& material);
Status CancelRenewal(const Context& context, const Caller& caller, const Registration& which);

// Whether `jws` over `request` is by the agent's identity key or a signing key of its provider.
// Returns which, for the history.
Result<std::string> CheckRevocationSignature(const Context& context,
                                             const Registration& registration, std::string_view jws,
                                             const Json& request);
// Repeating it is harmless.
Result<Compromise> Revoke(const Context& context, const Caller& caller, const Registration& which,
                          const Cause& cause, const KeyKinds& kinds = BothKeys());

// Revokes a registration or, if it is too early for that, cancels it. One that has ended stays so.
Status Terminate(Transaction& change, Registration& registration, const Cause& cause);
// For ca::RevocationHook: an agent whose certificate a CA rotation revokes goes with it.
Status OnCertificateRevoked(const Context& context, db::Tx& tx, const std::string& registration_id,
                            const std::string& serial, const std::string& reason_code);

}  // namespace ans::ra
