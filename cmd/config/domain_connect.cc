#include "api/routes.h"
#include "base/http/url.h"
#include "base/text/encoding.h"
#include "cmd/config/config.h"
#include "cmd/config/section.h"

namespace ans::cmd {
namespace {

dns::domain_connect::Client ReadOAuthClient(Section& section, const std::string& provider_id) {
  dns::domain_connect::Client client{.id = provider_id};
  section.Require("api_url");
  section.Require("client_secret");
  section.Read("api_url", client.api_url);
  while (client.api_url.ends_with('/')) client.api_url.pop_back();
  if (http::Url::Parse(client.api_url).value_or(http::Url()).scheme != "https") {
    section.Refuse("api_url", "must be an https URL");
  }
  section.Read("client_id", client.id);
  client.secret = section.Secret("client_secret");
  return client;
}

void ReadLinkKey(Section& section, dns::domain_connect::Options& options) {
  section.Require("key_name");
  section.Require("key_file");
  options.key_name = section.Parsed("key_name", dns::Name::Parse).value_or(dns::Name());
  if (options.key_name.Parent().root()) {
    section.Refuse("key_name", "must be a whole name, such as _dcpubkeyv1.registry.example");
  }
  const auto key = section.Take("key_file", certs::PrivateKey::Parse(section.File("key_file")));
  if (!key) return;
  if (key->public_key().type() != certs::KeyType::kRsa) {
    section.Refuse("key_file", "must be an RSA key, the only kind that DNS hosts verify");
  }
  section.Check("key_file", key->public_key().CheckStrength());
  options.public_key = key->public_key().der();
  options.sign = [signer = *key](std::string_view query) { return signer.Sign(query); };
}

}  // namespace

void ReadDomainConnect(Section& section, Config& config) {
  if (section.empty()) return;
  dns::domain_connect::Options& options = config.domain_connect.emplace();
  section.Require("provider_id");
  section.Read("provider_id", options.provider_id);
  section.Read("service_id", options.service_id);
  for (const auto& [key, id] : {std::pair("provider_id", options.provider_id),
                                std::pair("service_id", options.service_id)}) {
    if (id.empty() || PercentEncode(id) != id) section.Refuse(key, "must be of A-Z a-z 0-9 . _ -");
  }
  options.provider_name = config.ra.registrar_id;
  section.Read("provider_name", options.provider_name);
  ReadLinkKey(section, options);
  section.Read("timeout", options.timeout);
  section.Tables("clients", [&](Section& table) {
    options.clients.push_back(ReadOAuthClient(table, options.provider_id));
  });
  options.redirect_url = config.ra.public_url + std::string(api::kConsentPath);
  if (!options.clients.empty() && !CheckServiceUrl(options.redirect_url)) {
    section.Refuse("clients",
                   "owners come back with a secret, so registry.public_url must be https");
  }
  options.trusted_roots = config.fetch.trusted_roots;
}

}  // namespace ans::cmd
