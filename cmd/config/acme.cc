#include "cmd/config/config.h"
#include "cmd/config/section.h"

namespace ans::cmd {
namespace {

std::optional<bool> ReadChoice(Section& section, const std::string& key) {
  bool value = false;
  section.Read(key, value);
  return section.Has(key) ? std::optional(value) : std::nullopt;
}

acme::Options ReadAcmeCa(Section& section) {
  acme::Options acme;
  section.Require("directory");
  section.Read("directory", acme.directory_url);
  acme.trusted_roots = ReadCertificates(section, "roots_file");
  section.Read("contacts", acme.contacts);
  section.Read("agree_to_terms", acme.agree_to_terms);
  acme::ExternalAccount account{.hmac_key = section.Secret("eab_hmac_key")};
  section.Read("eab_key_id", account.key_id);
  if (!account.key_id.empty() || !account.hmac_key.empty()) {
    section.Require("eab_key_id");
    section.Require("eab_hmac_key");
    acme.external_account = account;
  }
  section.Read("max_in_flight", acme.max_in_flight, 1, 1000);
  section.Read("timeout", acme.timeout);
  section.Read("profile", acme.profile);
  section.Read("validation_delay", acme.validation_delay, 0s, 1h);
  section.Read("failover_after", acme.failover_after);
  acme.takes_uri_names = ReadChoice(section, "takes_uri_names");
  acme.takes_any_key = ReadChoice(section, "takes_any_key");
  return acme;
}

}  // namespace

void ReadAcme(Section& root, Config& config) {
  std::vector<acme::Options> cas;
  root.TableOrTables("acme", [&](Section& table) { cas.push_back(ReadAcmeCa(table)); });
  if (cas.empty()) return root.Refuse("acme", "must list at least one CA");
  config.acme = cas.front();
  config.later_acme.assign(cas.begin() + 1, cas.end());
}

std::vector<acme::Options> Config::AcmeList() const {
  std::vector<acme::Options> cas{acme};
  cas.insert(cas.end(), later_acme.begin(), later_acme.end());
  return cas;
}

}  // namespace ans::cmd
