#include <algorithm>

#include "acme/client.h"
#include "base/async/fiber.h"
#include "base/text/encoding.h"
#include "ca/authority.h"
#include "certs/csr.h"
#include "ra/lifecycle/jobs.h"
#include "ra/model/compromised_keys.h"
#include "ra/model/usage.h"
#include "ra/steps/attempt.h"

namespace ans::ra {
namespace {

using enum CertificateKind;

// The chain is empty if the order asks for no new server certificate, or has stored it already.
Result<acme::Issuance> ObtainServerChain(const Attempt& attempt) {
  const Material& material = attempt.order.material;
  if (!attempt.order.renewal && attempt.registration.Current(kServer) != nullptr) return {};
  if (!material.server_csr.empty()) {
    return attempt.context.acme.Finalize(attempt.order.id,
                                         ANS_TRY(certs::Csr::Parse(material.server_csr)));
  }
  if (material.server_chain.empty()) return {};
  // It was good at intake, which may be days ago.
  const certs::Chain chain = ANS_TRY(certs::ParseChain(material.server_chain));
  ANS_TRY(In("server_certificate", attempt.context.public_roots.Verify(
                                       chain, attempt.context.clock.Now(), certs::Usage::kServer)));
  return acme::Issuance{.chain = chain};
}

void Hold(Transaction& change, Registration& registration, const Order& order,
          HeldCertificate certificate, std::string_view milestone) {
  certificate.registration_id = registration.id;
  certificate.order_id = order.id;
  SaveCertificate(change.tx, certificate);
  change.Note(registration, milestone, "serial " + certificate.serial);
  registration.certificates.push_back(std::move(certificate));
}

void HoldServerChain(Transaction& change, Registration& registration, const Order& order,
                     const certs::Chain& chain) {
  HeldCertificate certificate = HeldCertificate::Of(kServer, chain);
  certificate.role = order.renewal ? Role::kNext : Role::kCurrent;
  const bool bought = !order.material.server_csr.empty();
  certificate.ordered = bought || UsageOf(change.tx, certificate.fingerprint).ordered;
  if (bought) {
    change.context.acme.Forget(change.tx, order.id);
    change.Enqueue(job::kServerCertificate, Hex(certificate.fingerprint));
  }
  Hold(change, registration, order, std::move(certificate),
       bought ? "server_certificate_issued" : "server_certificate_accepted");
}

Status Inherit(Transaction& change, Registration& registration, const Order& order) {
  const std::vector<Registration> siblings = change.Siblings(registration);
  const HeldCertificate* inherited =
      Inheritable(registration, siblings, change.now, &change.context.acme);
  if (inherited == nullptr) {
    return Fail(ErrorKind::kConflict, "NO_SERVER_CERTIFICATE",
                "no live version has a valid server certificate to inherit any more; register "
                "again with a server CSR");
  }
  ANS_TRY(In("the server certificate to inherit",
             CheckKeyIsSound(change.tx, registration.provider_id,
                             ANS_TRY(certs::PublicKey::FromDer(inherited->spki)))));
  Hold(change, registration, order, inherited->SharedWith(registration.id),
       "server_certificate_inherited");
  return {};
}

// Whether the renewal of another version is putting this very certificate in place.
bool IsOnItsWay(Transaction& change, const Registration& registration,
                std::string_view fingerprint) {
  return std::ranges::any_of(
      LoadProved(change.tx, registration.host), [&](const Registration& version) {
        return std::ranges::any_of(version.certificates, [&](const HeldCertificate& held) {
          return held.role == Role::kNext && held.fingerprint == fingerprint;
        });
      });
}

Result<jobs::Next> StartPublishing(Attempt& attempt, const certs::Chain& chain) {
  ANS_TRY(
      attempt.Commit([&](Transaction& change, Registration& registration, Order& order) -> Status {
        const bool fresh =
            !chain.empty() && chain[0].fingerprint() != registration.Current(kServer)->fingerprint;
        if (fresh && IsOnItsWay(change, registration, chain[0].fingerprint())) {
          return Unavailable("another version's renewal is publishing the same certificate");
        }
        if (fresh) HoldServerChain(change, registration, order, chain);
        const bool nothing_left = !fresh && order.material.identity_csr.empty();
        order.stage = nothing_left ? Stage::kDone : Stage::kPublishing;
        return {};
      }));
  return attempt.context.clock.Now();
}

}  // namespace

Result<HeldCertificate> IssueIdentity(Attempt& attempt) {
  const Registration& registration = attempt.registration;
  std::vector<std::string> uris{registration.ans_name};
  if (uris[0] != registration.short_name()) uris.push_back(registration.short_name());
  const certs::Csr csr = ANS_TRY(certs::Csr::Parse(attempt.order.material.identity_csr));
  attempt.busy_with = "private_ca";
  const ca::Issued issued =
      ANS_TRY(attempt.context.ca.Issue({.request_key = attempt.order.id,
                                        .owner = registration.id,
                                        .provider_id = registration.provider_id,
                                        .ra_id = attempt.context.options.ra_id,
                                        .host = registration.host.text(),
                                        .uris = std::move(uris),
                                        .public_key = csr.public_key()}));
  HeldCertificate certificate =
      HeldCertificate::Of(kIdentity, ANS_TRY(certs::ParseCertificates(issued.chain_pem)));
  certificate.registration_id = registration.id;
  certificate.order_id = attempt.order.id;
  return certificate;
}

Result<jobs::Next> Issue(Attempt& attempt) {
  const Context& context = attempt.context;
  Result<acme::Issuance> obtained = Internal("no server certificate was obtained");
  Status cleared = Internal("the challenges were not removed");
  async::All(
      {[&] { obtained = ObtainServerChain(attempt); }, [&] { cleared = attempt.Publish({}); }});
  attempt.busy_with = "acme_ca";
  const acme::Issuance server = ANS_TRY(std::move(obtained));
  attempt.busy_with = "dns";
  ANS_TRY(cleared);
  if (server.come_back) {
    return attempt.Wait({"acme_ca", "the CA is issuing"}, context.clock.Now() + *server.come_back);
  }
  if (attempt.order.renewal) return StartPublishing(attempt, server.chain);

  std::optional<HeldCertificate> identity;
  if (!attempt.order.material.identity_csr.empty()) identity = ANS_TRY(IssueIdentity(attempt));
  ANS_TRY(
      attempt.Commit([&](Transaction& change, Registration& registration, Order& order) -> Status {
        if (!server.chain.empty()) HoldServerChain(change, registration, order, server.chain);
        if (!identity) {
          // If the CSR has come meanwhile, this job is about to run again.
          if (order.material.identity_csr.empty()) {
            registration.waiting = {kWaitIdentityCsr, "send the identity CSR"};
          }
          return {};
        }
        if (registration.Current(kServer) == nullptr) ANS_TRY(Inherit(change, registration, order));
        Hold(change, registration, order, *identity, "identity_certificate_issued");
        order.stage = Stage::kDone;
        return change.Fire(registration, Event::kIssued);
      }));
  return jobs::kDone;
}

}  // namespace ans::ra
