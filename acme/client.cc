#include "acme/client.h"

#include <algorithm>

#include "acme/list/ca_list.h"
#include "acme/one_ca.h"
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

}  // namespace

Result<std::unique_ptr<Client>> Client::Create(db::Database& database, certs::KeyStore& keys,
                                               const Clock& clock, Options options) {
  Options checked = ANS_TRY(Checked(std::move(options)));
  return std::make_unique<OneCa>(database, keys, clock, std::move(checked));
}

Result<std::unique_ptr<Client>> Client::CreateList(db::Database& database, certs::KeyStore& keys,
                                                   const Clock& clock, std::vector<Options> cas) {
  if (cas.empty()) return Invalid("the list of CAs is empty");
  for (Options& ca : cas) {
    ca = ANS_TRY(cas.size() == 1 ? Checked(ca) : In(Printable(ca.directory_url), Checked(ca)));
    if (std::ranges::count(cas, ca.directory_url, &Options::directory_url) > 1) {
      return Invalid("directory_url: " + Quote(ca.directory_url) + " is listed twice");
    }
  }
  return NewCaList(database, keys, clock, cas);
}

Result<std::vector<AccountInfo>> Client::Accounts() {
  std::vector<AccountInfo> accounts;
  if (auto account = ANS_TRY(Account())) accounts.push_back(*std::move(account));
  return accounts;
}

}  // namespace ans::acme
