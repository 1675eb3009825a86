#include "ra/model/profile.h"

#include <fmt/format.h>

#include <nlohmann/json.hpp>
#include <set>

#include "base/digest.h"
#include "base/http/url.h"
#include "base/text/strings.h"
#include "dns/agent_records.h"
#include "ra/model/stored.h"

namespace ans::ra {
namespace {

// With the records, certificates and names of the largest entry, these stay within a leaf.
constexpr std::size_t kMaxProfileBytes = std::size_t{24} * 1024;
constexpr std::size_t kMaxPorts = 8;
constexpr std::size_t kMaxUrlBytes = 1024;
constexpr std::size_t kMaxSchemas = 16;

// Keys are kept in the profile, and PostgreSQL can look into no JSON that has a NUL anywhere.
Status CheckMemberNames(const Fields& object) {
  for (const auto& [name, value] : object.json().items()) {
    if (name.contains('\0')) return object.Refuse(name, "must not hold a NUL character");
  }
  return {};
}

Result<std::vector<std::string>> ReadCapabilities(const Fields& card) {
  std::vector<std::string> names;
  const Json* list = card.Find("capabilities");
  if (list != nullptr && list->is_object()) {  // A2A cards write them as flags
    ANS_TRY(CheckMemberNames(ANS_TRY(card.Object("capabilities"))));
    for (const auto& [name, value] : list->items()) {
      if (value != false) names.push_back(name);
    }
    return names;
  }
  if (auto plain = card.Strings("capabilities")) return plain;
  for (const Fields& capability : ANS_TRY(card.Objects("capabilities"))) {
    names.push_back(ANS_TRY(capability.String("name")));
  }
  return names;
}

// The members of an object of objects, with their keys.
Result<std::vector<std::pair<std::string, Fields>>> Members(const Fields& card, const char* key) {
  std::vector<std::pair<std::string, Fields>> members;
  if (!card.Has(key)) return members;
  const Fields object = ANS_TRY(card.Object(key));
  ANS_TRY(CheckMemberNames(object));
  for (const auto& [name, value] : object.json().items()) {
    members.emplace_back(name, ANS_TRY(object.Object(name)));
  }
  return members;
}

Result<std::vector<std::string>> ReadEndpoints(const Fields& card) {
  std::vector<Fields> endpoints;
  if (const Json* list = card.Find("endpoints"); list != nullptr && list->is_array()) {
    endpoints = ANS_TRY(card.Objects("endpoints"));
  } else {
    for (const auto& [name, endpoint] : ANS_TRY(Members(card, "endpoints"))) {
      endpoints.push_back(endpoint);
    }
  }
  std::vector<std::string> urls;
  for (const Fields& endpoint : endpoints) {
    urls.push_back(ANS_TRY(endpoint.String("url")));
    ANS_TRY(In(endpoint.Path("url"), http::Url::Parse(urls.back())));
    for (const char* key : {"metaDataUrl", "metadataUrl"}) {
      if (endpoint.Has(key))
        ANS_TRY(In(endpoint.Path(key), CheckHttpsUrl(ANS_TRY(endpoint.String(key)))));
    }
  }
  return urls;
}

// Cards write {"schema": URL, "hash": H} or {"schema": {"url": URL, "hash": H}}.
Result<Schema> ReadSchema(const std::string& protocol, const Fields& extension) {
  const auto nested = extension.Object("schema");
  const Fields& fields = nested ? *nested : extension;
  const char* url_key = nested ? "url" : "schema";
  const std::string url = ANS_TRY(fields.String(url_key));
  ANS_TRY(In(fields.Path(url_key), CheckHttpsUrl(url)));
  const std::string hash = ANS_TRY(fields.String("hash"));
  return Schema{protocol, url, FormatDigest(ANS_TRY(In(fields.Path("hash"), ParseDigest(hash))))};
}

}  // namespace

Status CheckHttpsUrl(std::string_view url) {
  if (url.size() > kMaxUrlBytes) {
    return Invalid(fmt::format("longer than the limit of {} bytes", kMaxUrlBytes));
  }
  if (ANS_TRY(http::Url::Parse(url)).scheme != "https") {
    return Invalid(Quote(url) + " is not an https URL");
  }
  return {};
}

Result<Profile> Profile::FromCard(const Fields& card) {
  Profile profile;
  profile.name = ANS_TRY(card.String("name", ""));
  profile.description = ANS_TRY(card.String("description", ""));
  profile.channel = Lower(ANS_TRY(card.String("releaseChannel", profile.channel)));
  ANS_TRY(In(card.Path("releaseChannel"), dns::CheckLabel(profile.channel)));
  profile.capabilities = ANS_TRY(ReadCapabilities(card));
  profile.endpoints = ANS_TRY(ReadEndpoints(card));
  for (const auto& [protocol, extension] : ANS_TRY(Members(card, "protocolExtensions"))) {
    profile.schemas.push_back(ANS_TRY(ReadSchema(protocol, extension)));
  }
  if (profile.schemas.size() > kMaxSchemas) {
    return card.Refuse("protocolExtensions", fmt::format("more than the limit of {}", kMaxSchemas));
  }
  profile.card_hash = FormatDigest(Sha256(Canonical(card.json())));
  return profile;
}

Profile Profile::FromJson(const Json& json) {
  Profile profile{.name = json.at("name"),
                  .description = json.at("description"),
                  .channel = json.at("channel"),
                  .capabilities = json.at("capabilities"),
                  .endpoints = json.at("endpoints"),
                  .card_url = json.at("card_url"),
                  .card_hash = json.at("card_hash")};
  for (const Json& schema : json.at("schemas")) {
    profile.schemas.push_back({schema.at("protocol"), schema.at("url"), schema.at("hash")});
  }
  for (const Json& endpoint : json.value("official_endpoints", Json::array())) {
    profile.official_endpoints.push_back({endpoint.at("protocol"), endpoint.at("agentUrl"),
                                          endpoint.value("metaDataUrl", ""), DumpJson(endpoint)});
  }
  profile.dns_aid = json.value("dns_aid", false);
  return profile;
}

Json Profile::ToJson() const {
  Json list = Json::array();
  for (const auto& [protocol, url, hash] : schemas) {
    list.push_back({{"protocol", protocol}, {"url", url}, {"hash", hash}});
  }
  Json json{{"name", name},           {"description", description},
            {"channel", channel},     {"capabilities", capabilities},
            {"endpoints", endpoints}, {"schemas", list},
            {"card_url", card_url},   {"card_hash", card_hash}};
  for (const OfficialEndpoint& endpoint : official_endpoints) {
    json["official_endpoints"].push_back(Stored(ParseJson(endpoint.wire)));
  }
  if (dns_aid) json["dns_aid"] = true;
  return json;
}

Result<std::vector<dns::Record>> Profile::DiscoveryRecords(const dns::Name& host,
                                                           const std::string& version,
                                                           std::uint32_t ttl) const {
  std::vector<dns::Record> records;
  for (const OfficialEndpoint& endpoint : official_endpoints) {
    const std::string protocol = Lower(endpoint.protocol);
    records.push_back(ANS_TRY(dns::AnsPointer{endpoint.url, version, protocol}.At(host, ttl)));
    if (!dns_aid) continue;
    dns::DnsAidService service{.protocol = protocol == "http-api" ? "x-http" : protocol,
                               .metadata_url = endpoint.metadata_url};
    if (const int port = ANS_TRY(http::Url::Parse(endpoint.url)).port; port != 0) {
      service.port = static_cast<std::uint16_t>(port);
    }
    for (const Schema& schema : schemas) {
      if (schema.url != endpoint.metadata_url) continue;
      service.metadata_sha256 = ANS_TRY(ParseDigest(schema.hash));
    }
    records.push_back(ANS_TRY(service.At(host, ttl)));
  }
  return records;
}

std::vector<std::uint16_t> Profile::Ports(const dns::Name& host) const {
  std::set<std::uint16_t> ports{443};
  for (const std::string& endpoint : endpoints) {
    const auto url = http::Url::Parse(endpoint);
    if (url && url->port != 0 && url->scheme != "http" && url->scheme != "ws" &&
        dns::Name::Parse(url->host).value_or(dns::Name()) == host) {
      ports.insert(url->port);
    }
  }
  return {ports.begin(), ports.end()};
}

Status Profile::CheckSize(const dns::Name& host) const {
  if (Ports(host).size() > kMaxPorts) {
    return Invalid(fmt::format("endpoints: more than the limit of {} ports", kMaxPorts));
  }
  // Of official endpoints, an entry holds only the records.
  Json sealed = ToJson();
  if (!official_endpoints.empty()) {
    sealed["official_endpoints"] = RecordsToJson(ANS_TRY(DiscoveryRecords(host, "v0.0.0", 0)));
  }
  if (const std::size_t size = DumpJson(sealed).size(); size > kMaxProfileBytes) {
    return Fail(ErrorKind::kTooLarge, "TOO_LARGE",
                fmt::format("the name, description, capabilities, endpoints and schemas come to {} "
                            "bytes, over the limit of {} that a log entry can hold",
                            size, kMaxProfileBytes));
  }
  return {};
}

}  // namespace ans::ra
