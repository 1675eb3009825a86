#include <algorithm>

#include "certs/csr.h"
#include "certs/jws.h"
#include "ra/lifecycle/transaction.h"
#include "ra/operations/operations.h"
#include "ra/providers/signing_keys.h"

namespace ans::ra {
namespace {

// The agent's identity keys: of its good certificates, or before there is one, of its CSR.
Result<std::vector<certs::PublicKey>> IdentityKeys(db::Tx& tx, const Registration& registration) {
  std::vector<certs::PublicKey> keys;
  for (const HeldCertificate& certificate : registration.certificates) {
    if (certificate.kind == CertificateKind::kIdentity && certificate.role != Role::kRetired) {
      keys.push_back(ANS_TRY(certs::PublicKey::FromDer(certificate.spki)));
    }
  }
  if (keys.empty()) {
    const auto csr = certs::Csr::Parse(NewestOrder(tx, registration.id).material.identity_csr);
    if (csr) keys.push_back(csr->public_key());
  }
  return keys;
}

}  // namespace

Result<std::string> CheckRevocationSignature(const Context& context,
                                             const Registration& registration, std::string_view jws,
                                             const Json& request) {
  const std::string kid = ANS_TRY(certs::PeekHeader(jws)).kid;
  return context.database.Read([&](db::Tx& tx) -> Result<std::string> {
    for (const certs::PublicKey& key : ANS_TRY(IdentityKeys(tx, registration))) {
      if (certs::VerifyDetached(key, jws, request)) return "the identity key";
    }
    const auto signing = LoadSigningKey(tx, registration.provider_id, kid);
    if (signing && !signing->retired_at && certs::VerifyDetached(signing->key, jws, request)) {
      return "the signing key " + kid;
    }
    return Fail(ErrorKind::kForbidden, "INVALID_SIGNATURE",
                signing && signing->retired_at
                    ? "the signing key has been retired"
                    : "not a signature over this body by the agent's identity key, or by the "
                      "provider's signing key that its kid names");
  });
}

Result<Compromise> Revoke(const Context& context, const Caller& caller, const Registration& which,
                          const Cause& cause, const KeyKinds& kinds) {
  return EndRegistration(context, caller.text(), which, cause, kinds,
                         [&](Transaction& change, Registration& registration) -> Status {
                           if (registration.state == State::kRevoked || registration.deferred)
                             return {};
                           if (!statemachine::Apply(registration.state, Event::kRevoked)) {
                             return WrongState(registration, registration.pending()
                                                                 ? "revoke, only cancel"
                                                                 : "revoke");
                           }
                           return change.Fire(registration, Event::kRevoked, cause);
                         });
}

Status Terminate(Transaction& change, Registration& registration, const Cause& cause) {
  for (const Event event : {Event::kRevoked, Event::kCancelled}) {
    if (!registration.deferred && statemachine::Apply(registration.state, event)) {
      return change.Fire(registration, event, cause);
    }
  }
  return {};
}

Status OnCertificateRevoked(const Context& context, db::Tx& tx, const std::string& registration_id,
                            const std::string& serial, const std::string& reason_code) {
  Transaction change(context, tx, ANS_TRY(LoadRegistration(tx, registration_id)).host, "ca");
  Registration registration = ANS_TRY(LoadRegistration(tx, registration_id));
  const HeldCertificate* current = registration.Current(CertificateKind::kIdentity);
  // An agent that has moved on to another issuer only loses its overlap.
  if (current != nullptr && current->serial != serial) return {};
  return Terminate(change, registration, {reason_code, "its issuer was withdrawn"});
}

}  // namespace ans::ra
