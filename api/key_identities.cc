#include "api/key_identities.h"

#include "api/auth.h"
#include "base/random.h"
#include "identity/service.h"
#include "ra/lifecycle/outbox.h"
#include "ra/model/reasons.h"

namespace ans::api {
namespace {

Result<identity::RegistrationFacts> FactsOf(db::Tx& tx, std::string_view id) {
  // A revocation either is seen here or waits for this transaction, so nothing is issued after it.
  if (IsUuid(id)) tx.Query("SELECT FROM ra_registrations WHERE id = $1 FOR SHARE", {id});
  const ra::Registration registration = ANS_TRY(ra::LoadRegistration(tx, id));
  const ra::State state = registration.state;
  identity::RegistrationFacts facts{
      .owner = registration.provider_id,
      .ans_name = registration.ans_name,
      .state = std::string(statemachine::Name(state)),
      .good = state == ra::State::kActive || state == ra::State::kDeprecated,
      .lapsed = state == ra::State::kExpired ||
                (state == ra::State::kRevoked && registration.cause.code == ra::kSuperseded)};
  for (const ra::HeldCertificate& certificate : registration.certificates) {
    if (certificate.kind == ra::CertificateKind::kIdentity &&
        certificate.role != ra::Role::kRetired) {
      facts.identity_keys.push_back(ANS_TRY(certs::PublicKey::FromDer(certificate.spki)));
    }
  }
  return facts;
}

}  // namespace

void AddKeyIdentityRoutes(const http::Router& api, const ra::Context& context, Authenticator& auth,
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
       .notices = ra::NoticesTo(context.log),
       .find_registration = FactsOf,
       .provider_of = [](const http::Request& request) { return CallerOf(request).provider_id; }},
      {std::move(per_address), auth.Anyone(), auth.Providers(), auth.Operators()});
}

}  // namespace ans::api
