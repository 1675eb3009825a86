#include "ra/api/key_identities.h"

#include "base/random.h"
#include "identity/service.h"
#include "ra/api/auth.h"
#include "ra/lifecycle/outbox.h"
#include "ra/model/reasons.h"

namespace ans::ra {
namespace {

Result<identity::RegistrationFacts> FactsOf(db::Tx& tx, std::string_view id) {
  // A revocation either is seen here or waits for this transaction, so nothing is issued after it.
  if (IsUuid(id)) tx.Query("SELECT FROM ra_registrations WHERE id = $1 FOR SHARE", {id});
  const Registration registration = ANS_TRY(LoadRegistration(tx, id));
  const State state = registration.state;
  identity::RegistrationFacts facts{
      .owner = registration.provider_id,
      .ans_name = registration.ans_name,
      .state = std::string(statemachine::Name(state)),
      .good = state == State::kActive || state == State::kDeprecated,
      .lapsed = state == State::kExpired ||
                (state == State::kRevoked && registration.cause.code == kSuperseded)};
  for (const HeldCertificate& certificate : registration.certificates) {
    if (certificate.kind == CertificateKind::kIdentity && certificate.role != Role::kRetired) {
      facts.identity_keys.push_back(ANS_TRY(certs::PublicKey::FromDer(certificate.spki)));
    }
  }
  return facts;
}

}  // namespace

void AddKeyIdentityRoutes(const http::Router& api, const Context& context, Authenticator& auth,
                          http::Guard per_address, certs::KeyStore& keys,
                          identity::Options options) {
  options.issuer = context.options.registrar_id;
  options.max_page = context.options.max_page;
  identity::AddRoutes(
      api,
      {.options = std::move(options),
       .clock = context.clock,
       .database = context.database,
       .keys = keys,
       .notices = NoticesTo(context.log),
       .find_registration = FactsOf,
       .provider_of = [](const http::Request& request) { return CallerOf(request).provider_id; }},
      {std::move(per_address), auth.Anyone(), auth.Providers(), auth.Operators()});
}

}  // namespace ans::ra
