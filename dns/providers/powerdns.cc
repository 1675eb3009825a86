#include <fmt/format.h>

#include <map>
#include <nlohmann/json.hpp>

#include <algorithm>
#include <atomic>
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
constexpr std::size_t kMaxFound = 1000;

using powerdns::RecordSet;
using powerdns::Subject;

class PowerDns : public Provider {
 public:
  PowerDns(const Name& zone, PowerDnsOptions options)
      : Provider(zone),
        options_(std::move(options)),
        client_({.trusted_roots = options_.trusted_roots}) {}

  Result<std::vector<Record>> Sets(const std::vector<Record>& records) override {
    std::vector<Record> found;
    for (const auto& [subject, set] : ANS_TRY(Read(records, &PowerDns::ReadServed))) {
      std::ranges::move(set.Records(subject), std::back_inserter(found));
    }
    return found;
  }

 private:
  using Reader = Result<RecordSet> (PowerDns::*)(const Subject&);

  Status Write(const ChangeSet& changes) override {
    std::vector<Record> touched = changes.add;
    touched.insert(touched.end(), changes.remove.begin(), changes.remove.end());
    auto sets = ANS_TRY(Read(touched, &PowerDns::ReadWhole));
    for (const auto& record : changes.remove) sets[{record.name, record.type}].Remove(record);
    for (const auto& record : changes.add) {
      RecordSet& set = sets[{record.name, record.type}];
      if (set.HoldsDisabled(record)) return Conflict("the zone has this very value, disabled");
      set.Add(record);
    }
    // Emptied sets go first, so that a CNAME can give way to other records.
    Json replacements = Json::array();
    for (const bool emptied : {true, false}) {
      for (const auto& [subject, set] : sets) {
        if (set.items.empty() == emptied)
          replacements.push_back(powerdns::Replacement(subject, set));
      }
    }
    ANS_TRY(Patch(std::move(replacements)));
    return RaiseSerial();
  }

  Status Patch(Json replacements) {
    ANS_TRY(Call("PATCH", ZonePath(), DumpJson({{"rrsets", std::move(replacements)}})));
    return {};
  }

  // Without SOA-EDIT-API the server leaves the serial alone, and secondaries never follow. It is
  // read after the change, so that whoever writes the next one covers all changes before.
  Status RaiseSerial() {
    const Subject subject{zone(), Type::kSoa};
    const std::string body = ANS_TRY(Call("GET", PathOf(subject), ""));
    RecordSet soa = ANS_TRY(Understood(powerdns::ParseRecordSet(body, subject)));
    const Json settings = ParseJson(body).value_or(Json::object());
    if (settings.value("soa_edit_api", Json("")) != "" || soa.items.empty()) return {};
    soa.items[0].content = ANS_TRY(powerdns::WithNextSerial(soa.items[0].content));
    if (const Status raised = Patch(Json::array({powerdns::Replacement(subject, soa)})); !raised) {
      return Unavailable("the serial was not raised: " + raised.error().message);
    }
    // Failing this, the server notifies them within a minute.
    if (settings.value("kind", Json()) == "Master") (void)Call("PUT", ZonePath() + "/notify", "");
    return {};
  }

  Result<std::map<Subject, RecordSet>> Read(const std::vector<Record>& records, Reader read) {
    std::map<Subject, RecordSet> sets;
    for (const auto& record : records) sets[{record.name, record.type}];
    for (auto next = sets.begin(); next != sets.end();) {
      std::vector<Subject> round;
      for (; next != sets.end() && round.size() < kReadsAtOnce; ++next)
        round.push_back(next->first);
      const auto found =
          SideBySide(round, [&](const Subject& each) { return (this->*read)(each); });
      for (std::size_t i = 0; i < round.size(); ++i) sets[round[i]] = ANS_TRY(found[i]);
    }
    return sets;
  }

  static Result<RecordSet> Understood(Result<RecordSet> set) {
    if (!set) return Unavailable("PowerDNS sent a malformed zone: " + set.error().message);
    return set;
  }

  Result<RecordSet> ReadServed(const Subject& subject) {
    return Understood(powerdns::ParseRecordSet(ANS_TRY(Call("GET", PathOf(subject), "")), subject));
  }

  // A read by name omits disabled values, which a replacement would then delete. A search lists
  // them, and failing that only the whole zone does.
  Result<RecordSet> ReadWhole(const Subject& subject) {
    // A backend that cannot search finds nothing, not even the zone's own name.
    if (!searches_) searches_ = !Search(zone(), 1).value_or(Json::array()).empty();
    const auto found = searches_ ? Search(subject.first, kMaxFound) : std::nullopt;
    if (!found || found->size() == kMaxFound) {
      return Understood(powerdns::ParseRecordSet(ANS_TRY(Call("GET", ZonePath(), "")), subject));
    }
    RecordSet set = ANS_TRY(Understood(powerdns::ParseDisabled(*found, zone(), subject)));
    const RecordSet served = ANS_TRY(ReadServed(subject));
    if (!served.items.empty()) set.ttl = served.ttl;
    std::ranges::copy_if(served.items, std::back_inserter(set.items),
                         [](const RecordSet::Item& item) { return !item.disabled; });
    return set;
  }

  std::optional<Json> Search(const Name& name, std::size_t limit) {
    const auto body = Call(
        "GET", fmt::format("search-data?object_type=record&max={}&q={}", limit, name.text()), "");
    Json found = ParseJson(body.value_or("")).value_or(Json());
    if (!found.is_array()) return std::nullopt;
    return found;
  }

  [[nodiscard]] std::string ZonePath() const { return "zones/" + zone().absolute(); }
  [[nodiscard]] std::string PathOf(const Subject& subject) const {
    return fmt::format("{}?rrset_name={}&rrset_type={}", ZonePath(), subject.first.absolute(),
                       TypeName(subject.second));
  }

  Result<std::string> Call(std::string method, std::string_view path, std::string body) {
    http::Response response = ANS_TRY(client_.Send(
        {.method = std::move(method),
         .url = fmt::format("{}/api/v1/servers/{}/{}", options_.url,
                            PercentEncode(options_.server_id), path),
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
  std::atomic<bool> searches_ = false;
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
