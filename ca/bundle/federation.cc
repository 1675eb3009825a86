#include "ca/bundle/federation.h"

#include <map>
#include <nlohmann/json.hpp>
#include <set>
#include <utility>

#include "base/http/url.h"
#include "base/text/strings.h"
#include "certs/jws.h"

namespace ans::ca {
namespace {

constexpr std::string_view kFederationFormat = "ans-federation-list/1";

Json RegistrarJson(const Registrar& registrar) {
  Json keys = Json::array();
  for (const certs::NamedKey& key : registrar.log_keys) keys.push_back(certs::PublishedJwk(key));
  Json entry = {{"registrar_id", registrar.registrar_id},
                {"roots", RootsJson(registrar.roots)},
                {"log_keys", {{"keys", std::move(keys)}}}};
  if (!registrar.url.empty()) entry["url"] = registrar.url;
  return entry;
}

Result<Registrar> ReadRegistrar(const Fields& entry) {
  Registrar registrar;
  registrar.registrar_id = ANS_TRY(entry.String("registrar_id"));
  if (registrar.registrar_id.empty()) return entry.Refuse("registrar_id", "is empty");
  registrar.url = ANS_TRY(entry.String("url", ""));
  if (!registrar.url.empty()) ANS_TRY(In(entry.Path("url"), http::Url::Parse(registrar.url)));
  registrar.roots = ANS_TRY(ReadRoots(entry));
  const Fields log_keys = ANS_TRY(entry.Object("log_keys"));
  registrar.log_keys = ANS_TRY(In(entry.Path("log_keys"), certs::ParseKeySet(log_keys.json())));
  return registrar;
}

// A key under two ids would let one registrar speak as the other.
Status CheckDistinct(const std::vector<Registrar>& registrars) {
  std::set<std::string> ids;
  std::map<std::string, std::string> holders;
  for (const Registrar& registrar : registrars) {
    const std::string& id = registrar.registrar_id;
    if (!ids.insert(id).second) return Invalid("registrars: " + Quote(id) + " is listed twice");
    std::vector<std::string> keys;
    keys.reserve(registrar.roots.size() + registrar.log_keys.size());
    for (const auto& root : registrar.roots) keys.push_back(root.public_key().sha256());
    for (const auto& named : registrar.log_keys) keys.push_back(named.key.sha256());
    for (const std::string& key : keys) {
      const std::string& holder = holders.try_emplace(key, id).first->second;
      if (holder != id) {
        return Invalid("registrars: " + Quote(holder) + " and " + Quote(id) + " share a key");
      }
    }
  }
  return {};
}

Result<FederationList> ReadList(const Fields& data) {
  FederationList list;
  list.edition = ANS_TRY(ReadEdition(data, kFederationFormat));
  list.federation = ANS_TRY(data.String("federation"));
  const std::vector<Fields> entries = ANS_TRY(data.Objects("registrars"));
  for (const Fields& entry : entries) list.registrars.push_back(ANS_TRY(ReadRegistrar(entry)));
  if (list.registrars.empty()) return data.Refuse("registrars", "is empty");
  ANS_TRY(CheckDistinct(list.registrars));
  return list;
}

}  // namespace

Result<std::string> SignFederationList(const certs::Signer& signer, const FederationList& list) {
  Json data = EditionJson(kFederationFormat, list.edition);
  data["federation"] = list.federation;
  for (const Registrar& registrar : list.registrars) {
    data["registrars"].push_back(RegistrarJson(registrar));
  }
  ANS_TRY(ReadList(ANS_TRY(Fields::Of(data))));
  const certs::JwsHeader header{.kid = signer.public_key().short_id()};
  return DumpJson(ANS_TRY(certs::SignObject(signer, header, std::move(data))), 2) + "\n";
}

Result<FederationList> VerifyFederationList(std::string_view file, const certs::PublicKey& key,
                                            std::optional<std::string_view> held, Time now) {
  const Json document = ANS_TRY(ParseSigned(file));
  ANS_TRY(In("signature", certs::VerifyObject(key, document)));
  const Fields data = ANS_TRY(DataOf(document));
  FederationList list = ANS_TRY(ReadList(data));
  ANS_TRY(CheckUnexpired(list.edition, now));
  if (held) {
    const Json held_document = ANS_TRY(In("the list held", ParseSigned(*held)));
    ANS_TRY(CheckNoRollback(data, ANS_TRY(In("the list held", DataOf(held_document)))));
  }
  return list;
}

}  // namespace ans::ca
