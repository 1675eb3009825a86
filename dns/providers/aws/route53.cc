#include <fmt/format.h>

#include <algorithm>
#include <mutex>
#include <set>

#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "dns/providers/aws/credentials.h"
#include "dns/providers/aws/record_sets.h"
#include "dns/providers/aws/xml.h"
#include "dns/providers/paced_client.h"

namespace ans::dns {
namespace aws {
namespace {

constexpr int kMaxPages = 200;
constexpr int kTriesAgainstOtherWriters = 3;

bool Throttled(const http::Response& response) {
  if (response.status == 200) return false;
  const std::string code = Fault::Of(response).code;
  return response.status == 429 || code.starts_with("Throttl") || code == "PriorRequestNotComplete";
}

// "/hostedzone/Z1" and "/change/C1" are also written without their folders.
std::string BareId(const std::string& id) { return id.substr(id.rfind('/') + 1); }

// Names that a listing has next to each other: a host, or all with an underscore below it.
struct Stretch {
  Name host;
  bool below = false;

  static Stretch Of(const Name& name) { return {HostOf(name), HostOf(name) != name}; }
  [[nodiscard]] std::string first() const { return (below ? "_." : "") + host.absolute(); }
  [[nodiscard]] bool Has(std::string_view name) const {
    const std::string end = "." + host.absolute();
    if (!below || !name.ends_with(end)) return !below && name == host.absolute();
    name.remove_suffix(end.size());
    return name.substr(name.rfind('.') + 1).starts_with('_');
  }
  auto operator<=>(const Stretch&) const = default;
};

class Route53 : public Provider {
 public:
  Route53(const Name& zone, Route53Options options)
      : Provider(zone),
        options_(std::move(options)),
        credentials_(options_.aws, options_.trusted_roots, options_.timeout),
        client_({.service = "Route 53",
                 .account = options_.url + options_.aws.access_key_id + options_.aws.role_arn,
                 .requests_per_second = options_.requests_per_second,
                 .timeout = options_.timeout,
                 .trusted_roots = options_.trusted_roots,
                 .throttled = Throttled}),
        zone_id_(BareId(options_.hosted_zone_id)) {}

  Result<std::vector<Record>> Sets(const std::vector<Record>& records) override {
    const std::lock_guard turn(reading_);
    RecordSets sets = ANS_TRY(Read(records));
    std::set<Record> found;
    for (const Record& like : records) {
      for (Record& record : sets[SubjectOf(like)].Records(like)) found.insert(std::move(record));
    }
    return std::vector(found.begin(), found.end());
  }

  // One of its name servers' many sites can have a record long before the CA's does.
  Status AwaitSync() override {
    std::unique_lock lock(mutex_);
    const std::shared_ptr<Change> change = newest_change_;
    lock.unlock();
    if (!change) return {};
    const auto deadline = std::chrono::steady_clock::now() + options_.sync_timeout;
    const std::lock_guard turn(polling_);
    for (Duration pause = 50ms; !change->in_sync; pause = std::min<Duration>(2 * pause, 4s)) {
      pugi::xml_document document;
      const std::string body = ANS_TRY(Get("change/" + PercentEncode(change->id)));
      change->in_sync = InSync(Load(document, body));
      if (change->in_sync) break;
      if (std::chrono::steady_clock::now() >= deadline || !async::Sleep(pause)) {
        return Unavailable("Route 53's name servers do not all have the change yet");
      }
    }
    return {};
  }

 private:
  struct Change {
    std::string id;
    bool in_sync = false;  // under polling_
  };

  static bool InSync(pugi::xml_node answer) {
    return answer.child("ChangeInfo").child_value("Status") == std::string_view("INSYNC");
  }

  Status Write(const ChangeSet& changes) override {
    std::vector<Record> touched = changes.add;
    touched.insert(touched.end(), changes.remove.begin(), changes.remove.end());
    RecordSets sets = ANS_TRY(Read(touched));
    for (int tries = 0; tries < kTriesAgainstOtherWriters; ++tries) {
      Status sent = Submit(ANS_TRY(ChangeBatch(sets, changes, /*overwrite=*/false)));
      if (sent || sent.error().code != kRefusedCode) return sent;
      RecordSets fresh = ANS_TRY(Read(touched));
      // Nobody was in between, so nothing of theirs can be lost, and this answer is the last word.
      if (fresh == sets) return Submit(ANS_TRY(ChangeBatch(sets, changes, /*overwrite=*/true)));
      sets = std::move(fresh);
    }
    return Unavailable("someone else keeps changing these records");
  }

  Status Submit(std::string batch) {
    if (batch.empty()) return {};
    const http::Response response =
        ANS_TRY(Call("POST", ANS_TRY(ZonePath()) + "/rrset/", std::move(batch)));
    if (response.status / 100 != 2) {
      const Fault fault = Fault::Of(response);
      const std::string message = "Route 53 " + fault.text;
      // A policy may deny some names and types, or else all writes.
      if (fault.code == "AccessDenied") return Failed(message);
      const bool refused = response.status == 400 && fault.code.starts_with("Invalid");
      return refused ? Refused(message) : Unavailable(message);
    }
    pugi::xml_document document;
    const pugi::xml_node answer = Load(document, response.body);
    const auto change = std::make_shared<Change>();
    change->id = BareId(answer.child("ChangeInfo").child_value("Id"));
    change->in_sync = InSync(answer);
    if (change->id.empty()) return Unavailable("Route 53 did not say that it took the change");
    const std::lock_guard lock(mutex_);
    newest_change_ = change;
    return {};
  }

  // Every set at the names of `records`, and perhaps others of their hosts.
  Result<RecordSets> Read(const std::vector<Record>& records) {
    std::set<Stretch> stretches;
    for (const Record& record : records) stretches.insert(Stretch::Of(record.name));
    RecordSets sets;
    for (const Stretch& stretch : stretches) ANS_TRY(Read(stretch, sets));
    return sets;
  }

  Status Read(const Stretch& stretch, RecordSets& sets) {
    Page page{.next_name = stretch.first()};
    for (int pages = 0; pages < kMaxPages; ++pages) {
      std::string query = "maxitems=20&name=" + PercentEncode(page.next_name);
      if (!page.next_type.empty()) query += "&type=" + PercentEncode(page.next_type);
      if (!page.next_identifier.empty()) {
        query.insert(0, "identifier=" + PercentEncode(page.next_identifier) + "&");
      }
      page = ANS_TRY(Page::Parse(ANS_TRY(Get(ANS_TRY(ZonePath()) + "/rrset?" + query))));
      for (auto& [subject, set] : page.sets) {
        if (stretch.Has(subject.first)) sets[subject] = std::move(set);
      }
      if (!stretch.Has(page.next_name)) return {};
    }
    return Unavailable("Route 53 has too many records at " + stretch.host.text());
  }

  Result<std::string> ZonePath() {
    const std::lock_guard turn(finding_);
    if (zone_id_.empty()) zone_id_ = ANS_TRY(FindZone());
    return "hostedzone/" + PercentEncode(zone_id_);
  }

  Result<std::string> FindZone() {
    pugi::xml_document document;
    const std::string body = ANS_TRY(Get("hostedzonesbyname?dnsname=" + zone().absolute()));
    std::vector<std::string> ids;
    for (const pugi::xml_node found : Load(document, body).child("HostedZones").children()) {
      if (EqualsIgnoreCase(found.child_value("Name"), zone().absolute()) &&
          !found.child("Config").child("PrivateZone").text().as_bool()) {
        ids.push_back(BareId(found.child_value("Id")));
      }
    }
    if (ids.size() == 1) return ids.front();
    return Unavailable(
        fmt::format("Route 53 has {} public zones of this name: set hosted_zone_id", ids.size()));
  }

  Result<std::string> Get(const std::string& path) {
    http::Response response = ANS_TRY(Call("GET", path, ""));
    if (response.status == 200) return std::move(response.body);
    return Unavailable("Route 53 " + Fault::Of(response).text);
  }

  Result<http::Response> Call(std::string method, const std::string& path, std::string body) {
    const Credentials credentials = ANS_TRY(credentials_.Get());
    http::Call call{.method = std::move(method),
                    .url = options_.url + "/2013-04-01/" + path,
                    .body = std::move(body),
                    .aws = http::AwsSigning{options_.region, "route53", credentials.key_id,
                                            credentials.secret}};
    if (!call.body.empty()) call.headers.Set("Content-Type", "application/xml");
    if (!credentials.session_token.empty()) {
      call.headers.Set("X-Amz-Security-Token", credentials.session_token);
    }
    http::Response response = ANS_TRY(client_.Send(std::move(call)));
    if (response.status != 200 && Fault::Of(response).code.contains("Token")) credentials_.Forget();
    return response;
  }

  Route53Options options_;
  CredentialSource credentials_;
  PacedClient client_;
  async::Semaphore reading_{1};  // so that readers leave the writer its share of the requests
  async::Semaphore polling_{1};  // and so do those that wait, oldest first
  async::Semaphore finding_{1};  // guards the one below
  std::string zone_id_;
  std::mutex mutex_;  // and this one
  std::shared_ptr<Change> newest_change_;
};

}  // namespace
}  // namespace aws

Result<std::unique_ptr<Provider>> MakeProvider(const Name& zone, const Route53Options& options) {
  Route53Options checked = options;
  checked.url = ANS_TRY(In("url", CheckApiUrl(options.url)));
  checked.aws = ANS_TRY(aws::CheckOptions(options.aws));
  ANS_TRY(In("region", CheckLabel(options.region)));
  return std::make_unique<aws::Route53>(zone, std::move(checked));
}

}  // namespace ans::dns
