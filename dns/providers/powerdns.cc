#include <fmt/format.h>

#include <map>
#include <nlohmann/json.hpp>

#include "base/http/client.h"
#include "base/http/url.h"
#include "base/json/json.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "dns/providers/powerdns_sets.h"
#include "dns/providers/provider.h"
#include "dns/side_by_side.h"

namespace ans::dns {
namespace {

// The server takes only so many connections, so a large change is read in rounds.
constexpr std::size_t kReadsAtOnce = 4;

using powerdns::RecordSet;
using powerdns::Subject;

class PowerDns : public Provider {
 public:
  PowerDns(const Name& zone, PowerDnsOptions options)
      : Provider(zone),
        options_(std::move(options)),
        client_({.trusted_roots = options_.trusted_roots}) {}

  Result<std::vector<Record>> Held(const std::vector<Record>& records) override {
    auto sets = ANS_TRY(Read(records));
    std::vector<Record> held = records;
    std::erase_if(held,
                  [&](const Record& each) { return !sets[{each.name, each.type}].Holds(each); });
    return held;
  }

 private:
  Status Write(const ChangeSet& changes) override {
    std::vector<Record> touched = changes.add;
    touched.insert(touched.end(), changes.remove.begin(), changes.remove.end());
    auto sets = ANS_TRY(Read(touched));
    for (const auto& record : changes.remove) sets[{record.name, record.type}].Remove(record);
    for (const auto& record : changes.add) sets[{record.name, record.type}].Add(record);
    // Emptied sets go first, so that a CNAME can give way to other records.
    Json replacements = Json::array();
    for (const bool emptied : {true, false}) {
      for (const auto& [subject, set] : sets) {
        if (set.items.empty() == emptied)
          replacements.push_back(powerdns::Replacement(subject, set));
      }
    }
    ANS_TRY(Call("PATCH", "", DumpJson({{"rrsets", std::move(replacements)}})));
    return {};
  }

  Result<std::map<Subject, RecordSet>> Read(const std::vector<Record>& records) {
    std::map<Subject, RecordSet> sets;
    for (const auto& record : records) sets[{record.name, record.type}];
    for (auto next = sets.begin(); next != sets.end();) {
      std::vector<Subject> round;
      for (; next != sets.end() && round.size() < kReadsAtOnce; ++next)
        round.push_back(next->first);
      const auto found = SideBySide(round, [this](const Subject& each) { return Read(each); });
      for (std::size_t i = 0; i < round.size(); ++i) sets[round[i]] = ANS_TRY(found[i]);
    }
    return sets;
  }

  Result<RecordSet> Read(const Subject& subject) {
    const std::string query = fmt::format("?rrset_name={}&rrset_type={}", subject.first.absolute(),
                                          TypeName(subject.second));
    auto set = powerdns::ParseRecordSet(ANS_TRY(Call("GET", query, "")), subject);
    if (!set) return Unavailable("PowerDNS sent a malformed zone: " + set.error().message);
    return set;
  }

  Result<std::string> Call(std::string method, std::string_view query, std::string body) {
    http::Response response = ANS_TRY(client_.Send(
        {.method = std::move(method),
         .url = fmt::format("{}/api/v1/servers/{}/zones/{}{}", options_.url,
                            PercentEncode(options_.server_id), zone().absolute(), query),
         .headers = {{"X-API-Key", options_.api_key}, {"Content-Type", "application/json"}},
         .body = std::move(body),
         .timeout = options_.timeout}));
    if (response.status / 100 == 2) return std::move(response.body);
    const Json error = ParseJson(response.body).value_or(Json());
    const bool explained = error.contains("error") && error["error"].is_string();
    const std::string message = fmt::format(
        "PowerDNS answered {}: {}", response.status,
        Printable(Truncate(explained ? error["error"].get<std::string>() : response.body, 300)));
    if (response.status == 422) return Conflict(message);
    return response.status == 400 || response.status == 413 ? Refused(message)
                                                            : Unavailable(message);
  }

  PowerDnsOptions options_;
  http::Client client_;
};

}  // namespace

Result<std::unique_ptr<Provider>> MakeProvider(const Name& zone, const PowerDnsOptions& options) {
  const http::Url url = ANS_TRY(In("url", http::Url::Parse(options.url)));
  if (!url.secure() && !(url.scheme == "http" && options.allow_plain_http)) {
    return Invalid("url: off loopback it must be https, unless allow_plain_http is set");
  }
  PowerDnsOptions checked = options;
  checked.api_key = Trim(options.api_key);
  if (checked.api_key.empty() || Printable(checked.api_key) != checked.api_key) {
    return Invalid("api_key: it must be one line of text");
  }
  while (checked.url.ends_with('/')) checked.url.pop_back();
  if (constexpr std::string_view kApi = "/api/v1"; checked.url.ends_with(kApi)) {
    checked.url.resize(checked.url.size() - kApi.size());
  }
  return std::make_unique<PowerDns>(zone, std::move(checked));
}

}  // namespace ans::dns
