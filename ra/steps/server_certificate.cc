#include "acme/client.h"
#include "base/text/encoding.h"
#include "ra/model/usage.h"
#include "ra/steps/steps.h"

namespace ans::ra {

// While the certificate is in use, follows the CA's advice on when to renew it. Then revokes it.
Result<jobs::Next> TendServerCertificate(const Context& context, const jobs::Job& job) {
  const std::string digest = ANS_TRY(FromHex(job.key));
  const Usage usage = ANS_TRY(
      context.database.Read([&](db::Tx& tx) -> Result<Usage> { return UsageOf(tx, digest); }));
  const auto certificate = ANS_TRY(certs::Certificate::FromDer(usage.der));
  if (certificate.not_after() <= context.clock.Now()) return jobs::kDone;

  if (!usage.in_use) {
    using Why = acme::RevocationReason;
    const Why usual = usage.replaced ? Why::kSuperseded : Why::kCessationOfOperation;
    const Status revoked =
        context.acme.Revoke(certificate, usage.compromised ? Why::kKeyCompromise : usual);
    // A refusal stays in view among the failing jobs until the certificate expires.
    if (!revoked && !revoked.error().transient()) {
      return Failure(
          Error{ErrorKind::kUnavailable, revoked.error().code, revoked.error().message, 24h});
    }
    ANS_TRY(revoked);
    return jobs::kDone;
  }
  const auto window = ANS_TRY(context.acme.RenewalInfo(certificate));
  if (!window) return jobs::kDone;
  // RFC 9773 wants renewals spread over the window. The fingerprint picks a steady place in it.
  const Time renew_after =
      window->start + (window->end - window->start) * static_cast<unsigned char>(digest[0]) / 256;
  ANS_TRY(context.database.Query(
      "UPDATE ra_certificates SET renew_after = $2 WHERE fingerprint = $1 AND renew_after <> $2",
      {db::Bytes{digest}, renew_after}));
  return window->ask_again_at;
}

}  // namespace ans::ra
