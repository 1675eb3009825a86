#include "ra/model/profile.h"

#include <fmt/format.h>

#include <algorithm>
#include <nlohmann/json.hpp>
#include <set>

#include "base/digest.h"
#include "base/http/url.h"
#include "base/text/strings.h"
#include "dns/agent_records.h"
#include "ra/model/stored.h"

namespace ans::ra {
namespace {

constexpr std::size_t kMaxUrlBytes = 1024;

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
    std::string protocol = endpoint.at("protocol");
    std::ranges::replace(protocol, '_', '-');
    profile.official_endpoints.push_back(
        {protocol, endpoint.at("agentUrl"), endpoint.value("metaDataUrl", ""), DumpJson(endpoint)});
  }
  profile.dns_aid = json.value("dns_aid", false);
  profile.unsigned_card_hash = json.value("unsigned_card_hash", "");
  for (const Json& one : json.value("interfaces", Json::array())) {
    profile.interfaces.push_back({one.at("url"), one.value("protocol", "")});
  }
  profile.skills = json.value("skills", profile.skills);
  profile.tags = json.value("tags", profile.tags);
  profile.notes = json.value("notes", profile.notes);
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
  if (!unsigned_card_hash.empty()) json["unsigned_card_hash"] = unsigned_card_hash;
  for (const auto& [url, protocol] : interfaces) {
    json["interfaces"].push_back({{"url", url}});
    if (!protocol.empty()) json["interfaces"].back()["protocol"] = protocol;
  }
  if (!skills.empty()) json["skills"] = skills;
  if (!tags.empty()) json["tags"] = tags;
  if (!notes.empty()) json["notes"] = notes;
  return json;
}

std::string Profile::ProtocolAt(const std::string& url) const {
  const auto found = std::ranges::find(interfaces, url, &Interface::url);
  return found == interfaces.end() ? "" : found->protocol;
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

std::optional<std::uint16_t> TlsPortAt(const dns::Name& host, std::string_view url) {
  const auto parsed = http::Url::Parse(url);
  if (!parsed || parsed->port == 0 || parsed->scheme == "http" || parsed->scheme == "ws" ||
      dns::Name::Parse(parsed->host).value_or(dns::Name()) != host) {
    return std::nullopt;
  }
  return parsed->port;
}

std::vector<std::uint16_t> Profile::Ports(const dns::Name& host) const {
  std::set<std::uint16_t> ports{443};
  for (const std::string& endpoint : endpoints) {
    if (const auto port = TlsPortAt(host, endpoint)) ports.insert(*port);
  }
  return {ports.begin(), ports.end()};
}

Result<std::size_t> Profile::SealedSize(const dns::Name& host) const {
  Json sealed = ToJson();
  sealed.erase("notes");
  sealed.erase("unsigned_card_hash");  // a leaf has room for it beside the limit
  // Of official endpoints, an entry holds only the records.
  if (!official_endpoints.empty()) {
    sealed["official_endpoints"] = RecordsToJson(ANS_TRY(DiscoveryRecords(host, "v0.0.0", 0)));
  }
  return DumpJson(sealed).size();
}

Status Profile::CheckSize(const dns::Name& host) const {
  if (Ports(host).size() > kMaxPorts) {
    return Invalid(fmt::format("endpoints: more than the limit of {} ports", kMaxPorts));
  }
  if (const std::size_t size = ANS_TRY(SealedSize(host)); size > kMaxProfileBytes) {
    return Fail(ErrorKind::kTooLarge, "TOO_LARGE",
                fmt::format("the name, description, capabilities, endpoints and schemas come to {} "
                            "bytes, over the limit of {} that a log entry can hold",
                            size, kMaxProfileBytes));
  }
  return {};
}

}  // namespace ans::ra
