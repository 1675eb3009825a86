#pragma once
#include "acme/orders.h"

namespace ans::acme {

// The client of one CA. `options` have been checked.
class OneCa final : public Client {
 public:
  OneCa(db::Database& database, certs::KeyStore& keys, const Clock& clock, Options options);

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
  void Forget(db::Tx& tx, std::string_view key) override;

  Status Revoke(const certs::Certificate& certificate, RevocationReason reason) override;
  Result<std::optional<RenewalWindow>> RenewalInfo(const certs::Certificate& certificate) override;

  Result<std::optional<AccountInfo>> Account() override { return account_.Info(); }
  Result<AccountInfo> ChangeAccountKey() override;

  [[nodiscard]] const Options& options() const { return options_; }
  [[nodiscard]] const std::string& url() const { return options_.directory_url; }
  Transport& transport() { return transport_; }
  Orders& orders() { return orders_; }

 private:
  const Clock& clock_;
  const Options options_;
  Transport transport_;
  acme::Account account_;
  Orders orders_;
};

}  // namespace ans::acme
