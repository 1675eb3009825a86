#include <fmt/format.h>

#include <algorithm>
#include <map>
#include <mutex>
#include <nlohmann/json.hpp>
#include <set>

#include "base/async/fiber.h"
#include "base/json/fields.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "dns/providers/paced_client.h"
#include "dns/providers/provider.h"

namespace ans::dns {
namespace cloudflare {
namespace {

constexpr std::size_t kMaxBatch = 200;  // on the free plan
constexpr int kMaxPages = 100;
constexpr std::uint32_t kAutomaticTtl = 300;  // what a TTL of 1 stands for
constexpr std::uint32_t kMinTtl = 60;
constexpr std::uint32_t kMaxTtl = 86400;

// A zone's records, each with its id.
using Listing = std::multimap<Record, std::string>;

Status AddToListing(const Fields& item, Listing& listing) {
  const auto name = Name::Parse(ANS_TRY(item.String("name")));
  const auto type = ParseType(ANS_TRY(item.String("type")));
  if (!name || !type) return {};
  const std::string content = ANS_TRY(item.String("content", ""));
  auto ttl = static_cast<std::uint32_t>(ANS_TRY(item.Int("ttl", 1)));
  if (ttl == 1) ttl = kAutomaticTtl;
  // Text that was entered without quotes is kept as it is.
  const bool raw = *type == Type::kTxt && !content.starts_with('"');
  listing.emplace(raw ? Txt(*name, content, ttl) : AsFound(*name, *type, content, ttl),
                  ANS_TRY(item.String("id")));
  return {};
}

Result<Json> ToPost(const Record& record) {
  Json post{{"name", record.name.text()},
            {"type", TypeName(record.type)},
            {"ttl", std::clamp(record.ttl, kMinTtl, kMaxTtl)},
            {"comment", "Written by the ANS registry"}};
  if (record.type == Type::kTlsa) {
    const Tlsa tlsa = ANS_TRY(Tlsa::Parse(record.value));
    post["data"] = {{"usage", tlsa.usage},
                    {"selector", tlsa.selector},
                    {"matching_type", tlsa.matching_type},
                    {"certificate", Hex(tlsa.data)}};
  } else if (IsService(record)) {
    const std::vector<std::string> words = Split(record.value, ' ');
    post["data"] = {{"priority", ParseInt(words[0]).value_or(1)},
                    {"target", words[1]},
                    {"value", Join({words.begin() + 2, words.end()}, " ")}};
  } else {
    post["content"] = ZoneData(record);
  }
  return post;
}

Result<Json> BatchOf(Listing listing, const ChangeSet& changes) {
  Json batch{{"deletes", Json::array()}, {"posts", Json::array()}};
  for (const Record& record : changes.remove) {
    const auto [first, last] = listing.equal_range(record);
    for (auto each = first; each != last; ++each)
      batch["deletes"].push_back({{"id", each->second}});
    listing.erase(first, last);
  }
  for (const Record& record : changes.add) {
    if (listing.contains(record)) continue;
    // Cloudflare would take it, and then serve it to nobody or to some.
    const auto alias = listing.lower_bound({record.name, Type::kCname});
    if (alias != listing.end() && InOneSet(alias->first, {record.name, Type::kCname}) &&
        record.type != Type::kCname) {
      return BesideAlias(record.name);
    }
    batch["posts"].push_back(ANS_TRY(ToPost(record)));
  }
  return batch;
}

class Cloudflare : public Provider {
 public:
  Cloudflare(const Name& zone, CloudflareOptions options)
      : Provider(zone),
        options_(std::move(options)),
        client_({.service = "Cloudflare",
                 .account = options_.url + options_.api_token,
                 .requests_per_second = options_.requests_per_second,
                 .timeout = options_.timeout,
                 .trusted_roots = options_.trusted_roots,
                 .throttled = [](const http::Response& answer) { return answer.status == 429; }}),
        zone_id_(options_.zone_id) {}

  Result<std::vector<Record>> Sets(const std::vector<Record>& records) override {
    const std::lock_guard turn(reading_);
    std::vector<Record> sets;
    for (const auto& [found, id] : ANS_TRY(Read(records))) {
      const auto beside = [&found](const Record& record) { return InOneSet(record, found); };
      if (std::ranges::any_of(records, beside)) sets.push_back(found);
    }
    return sets;
  }

 private:
  Status Write(const ChangeSet& changes) override {
    std::vector<Record> touched = changes.add;
    touched.insert(touched.end(), changes.remove.begin(), changes.remove.end());
    if (touched.size() > kMaxBatch) {
      return Fail(ErrorKind::kTooLarge, "DNS_UPDATE_TOO_LARGE",
                  "the change does not fit in one request to Cloudflare");
    }
    Listing listing = ANS_TRY(Read(touched));
    // At the apex a CNAME is served as addresses, and other records may stand beside it.
    std::erase_if(listing,
                  [&](const auto& each) { return InOneSet(each.first, {zone(), Type::kCname}); });
    const Json batch = ANS_TRY(BatchOf(std::move(listing), changes));
    if (batch["deletes"].empty() && batch["posts"].empty()) return {};
    ANS_TRY(Call("POST", ANS_TRY(ZonePath()) + "/dns_records/batch", DumpJson(batch)));
    return {};
  }

  // One listing for all of a host's names, since requests are few. The apex would list the zone.
  Result<Listing> Read(const std::vector<Record>& records) {
    std::set<std::string> filters;
    for (const Record& record : records) {
      const Name host = HostOf(record.name);
      filters.insert(host.IsWithin(zone()) && host != zone() ? "name.endswith=" + host.text()
                                                             : "name.exact=" + record.name.text());
    }
    std::map<std::string, Json> items;  // by id, as filters may overlap
    for (const std::string& filter : filters) ANS_TRY(List(filter, items));
    Listing listing;
    for (const auto& [id, item] : items) {
      const auto fields = Fields::Of(item);
      if (!fields || !AddToListing(*fields, listing)) return Malformed();
    }
    return listing;
  }

  Status List(const std::string& filter, std::map<std::string, Json>& items) {
    for (int page = 1; page <= kMaxPages; ++page) {
      Json answer = ANS_TRY(Call(
          "GET",
          fmt::format("{}/dns_records?{}&per_page=1000&page={}", ANS_TRY(ZonePath()), filter, page),
          ""));
      const Json pages =
          answer["result_info"].is_object() ? answer["result_info"]["total_pages"] : Json();
      if (!answer["result"].is_array() || !pages.is_number_integer()) return Malformed();
      for (const Json& item : answer["result"]) {
        if (!item.contains("id")) return Malformed();
        items[DumpJson(item["id"])] = item;
      }
      if (page >= pages) return {};
    }
    return Unavailable("Cloudflare has too many records with " + filter);
  }

  Result<std::string> ZonePath() {
    const std::lock_guard turn(finding_);
    if (zone_id_.empty()) {
      Json zones = ANS_TRY(Call("GET", "zones?name=" + zone().text(), ""))["result"];
      if (!zones.is_array() || zones.size() != 1 || !zones[0].is_object() ||
          !zones[0]["id"].is_string()) {
        return Unavailable("the token does not find exactly one zone of this name: set zone_id");
      }
      zone_id_ = zones[0]["id"];
    }
    return "zones/" + PercentEncode(zone_id_);
  }

  // An object that reports success.
  Result<Json> Call(const std::string& method, const std::string& path, std::string body) {
    const http::Response response =
        ANS_TRY(client_.Send({.method = method,
                              .url = options_.url + "/" + path,
                              .headers = {{"Authorization", "Bearer " + options_.api_token},
                                          {"Content-Type", "application/json"}},
                              .body = std::move(body)}));
    Json answer = ParseJson(response.body).value_or(Json());
    if (!answer.is_object()) answer = Json::object();
    if (response.status == 200 && answer["success"] == true) return answer;
    const std::string message = fmt::format("Cloudflare answered {}: {}", response.status,
                                            Printable(Truncate(DumpJson(answer["errors"]), 300)));
    return method == "POST" && response.status == 400 ? Refused(message) : Unavailable(message);
  }

  static Failure Malformed() { return Unavailable("Cloudflare sent a malformed list of records"); }

  CloudflareOptions options_;
  PacedClient client_;
  async::Semaphore reading_{1};  // so that readers leave the writer its share of the requests
  async::Semaphore finding_{1};  // guards the one below
  std::string zone_id_;
};

}  // namespace
}  // namespace cloudflare

Result<std::unique_ptr<Provider>> MakeProvider(const Name& zone, const CloudflareOptions& options) {
  CloudflareOptions checked = options;
  checked.url = ANS_TRY(In("url", CheckApiUrl(options.url)));
  checked.api_token = Trim(options.api_token);
  ANS_TRY(In("api_token", CheckToken(checked.api_token)));
  return std::make_unique<cloudflare::Cloudflare>(zone, std::move(checked));
}

}  // namespace ans::dns
