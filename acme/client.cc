#include "acme/client.h"

#include <algorithm>
#include <nlohmann/json.hpp>

#include "acme/documents.h"
#include "acme/orders.h"
#include "base/http/url.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"

namespace ans::acme {
namespace {

Result<Options> Checked(Options options) {
  if (ANS_TRY(In("directory_url", http::Url::Parse(options.directory_url))).scheme != "https") {
    return Invalid("directory_url: must be an https URL");
  }
  if (!options.trusted_roots.empty()) {
    options.trusted_roots = certs::ChainPem(
        ANS_TRY(In("trusted_roots", certs::ParseCertificates(options.trusted_roots))));
  }
  for (std::string& contact : options.contacts) {
    if (contact.contains(':')) continue;
    if (!contact.contains('@')) {
      return Invalid("contacts: " + Quote(contact) + " is neither an e-mail address nor a URL");
    }
    contact.insert(0, "mailto:");
  }
  if (auto& external = options.external_account) {
    // Some CAs hand the key out padded, or in plain base64.
    std::string key(Trim(external->hmac_key));
    std::erase(key, '=');
    std::ranges::replace(key, '+', '-');
    std::ranges::replace(key, '/', '_');
    if (external->key_id.empty()) return Invalid("external_account: the key id is empty");
    if (key.empty() || !FromBase64Url(key)) {
      return Invalid("external_account: the HMAC key is not base64url");
    }
    external->hmac_key = key;
  }
  if (options.max_in_flight < 1) return Invalid("max_in_flight: must be at least 1");
  if (options.timeout <= Duration::zero()) return Invalid("timeout: must be positive");
  return options;
}

class StoredClient final : public Client {
 public:
  StoredClient(db::Database& database, certs::KeyStore& keys, const Clock& clock, Options options)
      : clock_(clock),
        options_(std::move(options)),
        transport_(database, clock, options_),
        account_(database, keys, clock, options_, transport_),
        orders_(database, clock, options_, transport_, account_) {}

  Result<std::optional<std::string>> Begin(
      std::string_view key, std::string_view host,
      const std::optional<certs::Certificate>& replaces) override {
    return orders_.Begin(key, host, replaces);
  }

  Result<ComeBack> Validate(std::string_view key) override { return orders_.Validate(key); }

  Result<Issuance> Finalize(std::string_view key, const certs::Csr& csr) override {
    return orders_.Finalize(key, csr);
  }

  Result<Issuance> Abandon(std::string_view key) override { return orders_.Abandon(key); }

  void Forget(db::Tx& tx, std::string_view key) override {
    tx.Send("DELETE FROM acme_orders WHERE key = $1", {key});
  }

  Status Revoke(const certs::Certificate& certificate, RevocationReason reason) override {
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

  Result<std::optional<RenewalWindow>> RenewalInfo(const certs::Certificate& certificate) override {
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

  Result<std::optional<AccountInfo>> Account() override { return account_.Info(); }

  Result<AccountInfo> ChangeAccountKey() override {
    ANS_TRY(account_.ChangeKey());
    auto info = ANS_TRY(account_.Info());
    if (!info) return Internal("the ACME account vanished during its key change");
    return *std::move(info);
  }

 private:
  const Clock& clock_;
  const Options options_;
  Transport transport_;
  acme::Account account_;
  Orders orders_;
};

}  // namespace

Result<std::unique_ptr<Client>> Client::Create(db::Database& database, certs::KeyStore& keys,
                                               const Clock& clock, Options options) {
  Options checked = ANS_TRY(Checked(std::move(options)));
  return std::make_unique<StoredClient>(database, keys, clock, std::move(checked));
}

}  // namespace ans::acme
