#include "acme/one_ca.h"

#include <algorithm>
#include <nlohmann/json.hpp>

#include "acme/documents.h"
#include "base/text/encoding.h"

namespace ans::acme {

OneCa::OneCa(db::Database& database, certs::KeyStore& keys, const Clock& clock, Options options)
    : clock_(clock),
      options_(std::move(options)),
      transport_(database, clock, options_),
      account_(database, keys, clock, options_, transport_),
      orders_(database, clock, options_, transport_, account_) {}

void OneCa::Forget(db::Tx& tx, std::string_view key) {
  tx.Send("DELETE FROM acme_orders WHERE key = $1", {key});
}

Status OneCa::Revoke(const certs::Certificate& certificate, RevocationReason reason) {
  if (certificate.not_after() < clock_.Now()) return {};
  const std::string url = ANS_TRY(transport_.ReadDirectory()).revoke_certificate;
  Json request = {{"certificate", Base64Url(certificate.der())}};
  if (reason != RevocationReason::kUnspecified) request["reason"] = static_cast<int>(reason);
  Reply reply = ANS_TRY(account_.Post(url, DumpJson(request))).reply;
  if (reply.problem() == "badRevocationReason" && request.erase("reason") != 0) {
    reply = ANS_TRY(account_.Post(url, DumpJson(request))).reply;
  }
  return reply.problem() == "alreadyRevoked" ? Status() : reply.Check();
}

Result<std::optional<RenewalWindow>> OneCa::RenewalInfo(const certs::Certificate& certificate) {
  std::string url = ANS_TRY(transport_.ReadDirectory()).renewal_info;
  const std::string id = RenewalId(certificate);
  if (url.empty() || id.empty()) return std::nullopt;
  if (!url.ends_with('/')) url += '/';
  const Reply reply = ANS_TRY(transport_.Get(url + id));
  if (reply.status() == 404 || reply.problem() == "malformed") return std::nullopt;
  RenewalWindow window = ANS_TRY(ParseRenewalInfo(ANS_TRY(reply.Object())));
  window.ask_again_at = clock_.Now() + std::max<Duration>(reply.retry_after().value_or(6h), 1min);
  return window;
}

Result<AccountInfo> OneCa::ChangeAccountKey() {
  ANS_TRY(account_.ChangeKey());
  auto info = ANS_TRY(account_.Info());
  if (!info) return Internal("the ACME account vanished during its key change");
  return *std::move(info);
}

}  // namespace ans::acme
