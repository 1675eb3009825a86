#include "acme/list/ca_list.h"

#include <algorithm>

#include "acme/list/dispatcher.h"
#include "base/text/strings.h"

namespace ans::acme {
namespace {

std::vector<OneCa*> ClientsOf(std::list<ListedCa>& cas) {
  std::vector<OneCa*> clients;
  for (ListedCa& ca : cas) clients.push_back(&ca.client());
  return clients;
}

std::list<ListedCa> Enlist(db::Database& database, certs::KeyStore& keys, const Clock& clock,
                           const std::vector<Options>& options) {
  std::list<ListedCa> cas;
  for (const Options& each : options) cas.emplace_back(database, keys, clock, each);
  return cas;
}

class CaList final : public Client {
 public:
  CaList(db::Database& database, certs::KeyStore& keys, const Clock& clock,
         const std::vector<Options>& options)
      : cas_(Enlist(database, keys, clock, options)),
        origins_(database, keys, clock, ClientsOf(cas_)),
        dispatcher_(database, clock, cas_, origins_) {}

  Status CheckCsr(const certs::Csr& csr) override {
    Status first;
    for (ListedCa& ca : cas_) {
      Status taken = ca.CheckCsr(csr, /*at_once=*/true);
      if (taken || taken.error().transient()) return taken;
      if (first) first = std::move(taken);
    }
    return first;
  }

  [[nodiscard]] bool Lists(std::string_view directory_url) const override {
    return std::ranges::count(cas_, directory_url, &ListedCa::url) > 0;
  }

  Result<std::optional<std::string>> Begin(
      std::string_view key, std::string_view host,
      const std::optional<certs::Certificate>& replaces) override {
    return dispatcher_.Begin(key, host, "", replaces);
  }
  Result<std::optional<std::string>> BeginFor(
      std::string_view key, std::string_view host, const certs::Csr& csr,
      const std::optional<certs::Certificate>& replaces) override {
    return dispatcher_.Begin(key, host, csr.der(), replaces);
  }
  Result<ComeBack> Validate(std::string_view key) override { return dispatcher_.Validate(key); }
  Result<Issuance> Finalize(std::string_view key, const certs::Csr& csr) override {
    return dispatcher_.Finalize(key, csr);
  }
  Result<Issuance> Abandon(std::string_view key) override { return dispatcher_.Abandon(key); }
  void Forget(db::Tx& tx, std::string_view key) override { dispatcher_.Forget(tx, key); }

  Status Revoke(const certs::Certificate& certificate, RevocationReason reason) override {
    return origins_.Revoke(certificate, reason);
  }
  Result<std::optional<RenewalWindow>> RenewalInfo(const certs::Certificate& certificate) override {
    return origins_.RenewalInfo(certificate);
  }

  Result<std::optional<AccountInfo>> Account() override {
    const std::vector<AccountInfo> accounts = ANS_TRY(Accounts());
    if (accounts.empty()) return std::nullopt;
    return accounts[0];
  }

  Result<std::vector<AccountInfo>> Accounts() override {
    std::vector<AccountInfo> accounts;
    for (ListedCa& ca : cas_) {
      if (auto account = ANS_TRY(ca.client().Account())) accounts.push_back(*std::move(account));
    }
    return accounts;
  }

  // A CA that cannot change keys, as step-ca cannot, keeps none of the others from it.
  Result<AccountInfo> ChangeAccountKey() override {
    const std::vector<AccountInfo> accounts = ANS_TRY(Accounts());
    if (accounts.empty() || cas_.size() == 1) return cas_.front().client().ChangeAccountKey();
    std::vector<AccountInfo> changed;
    std::optional<Error> fault;
    std::vector<std::string> report;
    for (const AccountInfo& account : accounts) {
      const std::string& url = account.directory_url;
      auto now = std::ranges::find(cas_, url, &ListedCa::url)->client().ChangeAccountKey();
      report.push_back(url + ": " + (now ? "the key has changed" : now.error().message));
      if (now) {
        changed.push_back(*std::move(now));
      } else {
        fault = now.error();
      }
    }
    if (!fault) return changed.at(0);
    fault->message = Join(report, "; ");
    return Failure(*fault);
  }

 private:
  std::list<ListedCa> cas_;
  Origins origins_;
  Dispatcher dispatcher_;
};

}  // namespace

std::unique_ptr<Client> NewCaList(db::Database& database, certs::KeyStore& keys, const Clock& clock,
                                  const std::vector<Options>& cas) {
  return std::make_unique<CaList>(database, keys, clock, cas);
}

}  // namespace ans::acme
