#include "ra/operations/material.h"

#include <fmt/format.h>

#include "acme/client.h"
#include "certs/chain.h"
#include "certs/csr.h"
#include "ra/model/usage.h"

namespace ans::ra {
namespace {

Result<std::string> CheckCsr(const Context& context, const Given& given, const dns::Name& host,
                             CertificateKind kind) {
  if (given.text.empty()) return "";
  const certs::Csr csr = ANS_TRY(certs::Csr::Parse(given.text));
  ANS_TRY(kind == CertificateKind::kServer ? csr.CheckForServer(host.text())
                                           : csr.CheckForIdentity(host.text()));
  if (kind == CertificateKind::kServer) ANS_TRY(context.acme.CheckCsr(csr));
  return csr.der();
}

Result<std::string> CheckChain(const Context& context, const Given& given, const dns::Name& host) {
  if (given.text.empty()) return "";
  const certs::Chain bundle = ANS_TRY(certs::ParseBundle(given.text));
  const auto selected = context.public_roots.SelectChain(bundle, context.clock.Now(),
                                                         certs::Usage::kServer, host.text());
  // A weak key fails verification too, but this says why more plainly.
  ANS_TRY(selected.value_or(bundle)[0].public_key().CheckStrength());
  const certs::Chain chain = ANS_TRY(selected);
  ANS_TRY(context.database.Read(
      [&](db::Tx& tx) { return CheckNotReleased(tx, chain[0].fingerprint()); }));
  return certs::ChainPem(chain);
}

}  // namespace

Result<Material> CheckMaterial(const Context& context, const dns::Name& host,
                               const Given& identity_csr, const Given& server_csr,
                               const Given& server_certificate) {
  if (!server_csr.text.empty() && !server_certificate.text.empty()) {
    return Invalid(fmt::format("{}: give either this or {}, not both", server_certificate.field,
                               server_csr.field));
  }
  Material material{
      .identity_field = identity_csr.field,
      .server_field = server_csr.text.empty() ? server_certificate.field : server_csr.field};
  material.identity_csr = ANS_TRY(
      In(identity_csr.field, CheckCsr(context, identity_csr, host, CertificateKind::kIdentity)));
  material.server_csr =
      ANS_TRY(In(server_csr.field, CheckCsr(context, server_csr, host, CertificateKind::kServer)));
  material.server_chain =
      ANS_TRY(In(server_certificate.field, CheckChain(context, server_certificate, host)));
  return material;
}

}  // namespace ans::ra
