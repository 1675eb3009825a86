#include "dns/agent_records.h"

#include <fmt/format.h>

#include <algorithm>
#include <initializer_list>
#include <map>
#include <utility>

#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "dns/wire/data.h"

namespace ans::dns {
namespace {

using Tags = std::map<std::string, std::string>;
using TagList = std::initializer_list<std::pair<std::string_view, std::string_view>>;

Result<Tags> ParseTags(std::string_view text, std::string_view format) {
  Tags tags;
  for (const auto& part : Split(text, ';')) {
    const std::string_view tag = Trim(part);
    const auto equals = tag.find('=');
    if (equals == std::string_view::npos) continue;
    const std::string key = Lower(Trim(tag.substr(0, equals)));
    if (!tags.emplace(key, Trim(tag.substr(equals + 1))).second) {
      return Invalid("the record has " + Quote(key) + " twice");
    }
  }
  if (tags["v"] != format) return Invalid(fmt::format("the record is not v={}", format));
  if (tags["url"].empty()) return Invalid("the record has no url");
  return tags;
}

// Leaves out empty tags, but for the URL, which is required.
Result<Record> TagRecord(const Name& host, std::string_view prefix, TagList tags,
                         std::uint32_t ttl) {
  std::vector<std::string> parts;
  for (const auto& [key, value] : tags) {
    if (value.empty() && key == "url") return Invalid("url: it is empty");
    if (value.empty()) continue;
    if (!std::ranges::all_of(value, [](char c) { return c > ' ' && c <= '~' && c != ';'; })) {
      return Invalid(fmt::format(
          "{}: {} cannot go in a {} record: percent-encode semicolons, spaces and non-ASCII text",
          key, Quote(value), prefix));
    }
    parts.push_back(fmt::format("{}={}", key, value));
  }
  Record record = Txt(ANS_TRY(host.Child(prefix)), Join(parts, "; "), ttl);
  ANS_TRY(In(prefix, wire::DataOf(record)));
  return record;
}

// The RFC 8615 suffix of a URL that is below the host's own /.well-known/.
std::string WellKnownSuffix(const Name& host, std::string_view url) {
  const std::string origin = "https://" + host.text();
  if (!EqualsIgnoreCase(url.substr(0, origin.size()), origin)) return "";
  url.remove_prefix(origin.size());
  if (url.starts_with(':')) url.remove_prefix(std::min(url.find('/'), url.size()));
  constexpr std::string_view kFolder = "/.well-known/";
  if (!url.starts_with(kFolder)) return "";
  url.remove_prefix(kFolder.size());
  return url.find_first_of("/?#") == std::string_view::npos ? std::string(url) : "";
}

}  // namespace

Result<Name> TlsaName(const Name& host, std::uint16_t port) {
  return host.Child(fmt::format("_{}._tcp", port));
}

Result<AnsPointer> AnsPointer::Parse(std::string_view text) {
  Tags tags = ANS_TRY(ParseTags(text, "ans1"));
  return AnsPointer{tags["url"], tags["version"], tags["p"]};
}

Result<Record> AnsPointer::At(const Name& host, std::uint32_t ttl) const {
  const std::string_view mode = protocol.empty() ? "" : "direct";
  return TagRecord(
      host, kAnsPrefix,
      {{"v", "ans1"}, {"version", version}, {"p", protocol}, {"mode", mode}, {"url", url}}, ttl);
}

Result<RaBadge> RaBadge::Parse(std::string_view text) {
  Tags tags = ANS_TRY(ParseTags(text, "ra-badge1"));
  return RaBadge{tags["url"], tags["registrar"], tags["version"]};
}

Result<Record> RaBadge::At(const Name& host, std::uint32_t ttl) const {
  return TagRecord(
      host, kRaBadgePrefix,
      {{"v", "ra-badge1"}, {"url", url}, {"registrar", registrar}, {"version", version}}, ttl);
}

Result<AnsBadge> AnsBadge::Parse(std::string_view text) {
  Tags tags = ANS_TRY(ParseTags(text, "ans-badge1"));
  return AnsBadge{tags["url"], tags["version"]};
}

Result<Record> AnsBadge::At(const Name& host, std::uint32_t ttl) const {
  // The official Java client needs this order.
  return TagRecord(host, kAnsBadgePrefix, {{"v", "ans-badge1"}, {"version", version}, {"url", url}},
                   ttl);
}

Result<Record> DnsAidService::At(const Name& host, std::uint32_t ttl) const {
  // DNS-AID's cap, cap-sha256, bap and well-known, which have only private-use numbers.
  Service service{.alpn = {protocol},
                  .port = port,
                  .private_keys = {{65400, metadata_url},
                                   {65401, Base64Url(metadata_sha256)},
                                   {65402, protocol},
                                   {65409, WellKnownSuffix(host, metadata_url)}}};
  std::erase_if(service.private_keys, [](const auto& key) { return key.second.empty(); });
  return Svcb(host, service, ttl);
}

Result<Record> IdentityRecord(const Name& host, std::string_view spki_der, std::uint32_t ttl) {
  return TlsaOfKey(ANS_TRY(host.Child(kIdentityPrefix)), spki_der, ttl);
}

bool SpeaksForAnAgent(const Record& record) {
  if (record.type != Type::kTxt) return record.type == Type::kTlsa;
  const std::string text = Lower(record.value);
  return text.contains("ans1") || text.contains("badge1");
}

bool IsIdentityName(const Name& name) {
  return ("." + name.absolute()).contains(fmt::format(".{}.", kIdentityPrefix));
}

}  // namespace ans::dns
