#include "dns/domain_connect/service.h"

#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include <algorithm>
#include "base/digest.h"
#include "base/telemetry/log.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"

namespace ans::dns::domain_connect {
namespace {

// Each value is an instance of the template, so that it can be reverted alone.
class ConsentedZone : public Provider {
 public:
  ConsentedZone(const Connection& connection, const Options& options, const Service::Parts& parts,
                OAuth& oauth)
      : Provider(connection.host),
        connection_(connection),
        options_(options),
        parts_(parts),
        oauth_(oauth) {}

  Result<std::vector<Record>> Sets(const std::vector<Record>& records) override {
    return parts_.authority.Sets(records);
  }

  [[nodiscard]] std::string label() const override { return "(Domain Connect)"; }

 private:
  Status Write(const ChangeSet& changes) override {
    ANS_TRY(CheckNoAliases(parts_.authority, changes));  // a DNS host would delete the CNAME
    for (const Record& record : changes.remove) ANS_TRY(Revert(record));
    const std::vector<Record> held = ANS_TRY(Held(changes.add));
    for (const Record& record : changes.add) {
      if (std::ranges::count(held, record) != 0) continue;
      ANS_TRY(Judge(ANS_TRY(Call("apply", record, ParametersOf(connection_.host, {record})))));
    }
    return {};
  }

  Status Revert(const Record& record) {
    const http::Response response = ANS_TRY(Call("revert", record, {}));
    if (response.status != 501) return Judge(response);
    // It is optional. The owner is then told what to remove.
    ANS_TRY(parts_.database.Query(
        "UPDATE dns_connections SET removes = false WHERE host = $1 AND user_id = $2",
        {connection_.host.text(), connection_.user}));
    return {};
  }

  Result<http::Response> Call(const char* action, const Record& record, Parameters parameters) {
    parameters.merge(connection_.Scope());
    parameters["instanceId"] = Hex(Sha256(record.name.text() + " " + record.value)).substr(0, 32);
    return oauth_.Post(connection_,
                       fmt::format("{}/{}?{}", ServicePath(options_), action, QueryOf(parameters)));
  }

  static Status Judge(const http::Response& response) {
    if (response.status / 100 == 2) return {};
    const std::string message = fmt::format("the DNS host answered {}: {}", response.status,
                                            Printable(Truncate(response.body, 300)));
    if (response.status == 409) return Conflict(message);  // we never force
    return response.status / 100 == 4 && response.status != 429 ? Failed(message)
                                                                : Unavailable(message);
  }

  const Connection& connection_;
  const Options& options_;
  const Service::Parts& parts_;
  OAuth& oauth_;
};

}  // namespace

Service::Service(Options options, Parts parts)
    : options_(std::move(options)),
      parts_(std::move(parts)),
      oauth_(options_, parts_.database, parts_.clock, parts_.vault) {}

Status Service::Discover(const Name& host, const std::string& user, Time since) {
  const Time now = parts_.clock.Now();
  if (!ANS_TRY(
           parts_.database.Query("SELECT FROM dns_connections WHERE host = $1 AND user_id = $2 AND "
                                 "discovered_at >= $3 AND (discover_again_at <= $4) IS NOT TRUE",
                                 {host.text(), user, std::min(since, now), now}))
           .empty()) {
    return {};
  }
  const auto found = FindDnsHost(options_, parts_.authority, parts_.resolver, parts_.fetcher, host);
  if (!found) {
    log::Info("the DNS host could not be discovered",
              {{"host", host.text()}, {"error", found.error().message}});
  }
  return parts_.database.Transact([&](db::Tx& tx) -> Status {
    tx.Send(
        "INSERT INTO dns_connections (host, user_id, discovered_at, discover_again_at, "
        "oauth_state) "
        "VALUES ($1, $2, $3, $4, gen_random_uuid()) ON CONFLICT (host, user_id) DO UPDATE "
        "SET discovered_at = $3, discover_again_at = $4",
        {host.text(), user, now, found ? std::nullopt : std::optional(now + 1min)});
    if (!found) return {};
    const DnsHost present = found->value_or(DnsHost());
    const auto before = FindConnection(tx, host, user);
    // A consent is of no use once the zone has moved, and its tokens must go to no other.
    if (before && (before->dns_host.api_url != present.api_url ||
                   before->dns_host.domain != present.domain || !oauth_.ClientAt(present))) {
      oauth_.Forget(tx, host, user);
    }
    if (!before && !found->has_value()) return {};
    tx.Send(
        "UPDATE dns_connections SET domain = NULLIF($3, ''), settings = $4, oauth_state = CASE "
        "WHEN settings = $4 THEN oauth_state ELSE gen_random_uuid()::text END "
        "WHERE host = $1 AND user_id = $2",
        {host.text(), user, present.domain.text(),
         found->has_value() ? db::Param(DumpJson(present.Settings())) : db::Param(std::nullopt)});
    return {};
  });
}

Result<Links> Service::LinksOf(const Connection& connection, const std::string& user_name,
                               const std::vector<Record>& records) const {
  Links links;
  if (connection.consent == Consent::kGiven) return links;
  const DnsHost& dns_host = connection.dns_host;
  Parameters common = connection.Scope();
  common["providerName"] = user_name;
  if (Parameters apply = ParametersOf(connection.host, records);
      !apply.empty() && !dns_host.sync_page.empty()) {
    apply.insert(common.begin(), common.end());
    const std::string query = QueryOf(apply);
    links.apply = fmt::format("{}{}/apply?{}&key={}&sig={}", dns_host.sync_page,
                              ServicePath(options_), query, options_.key_name.first_label(),
                              PercentEncode(Base64(ANS_TRY(options_.sign(query)))));
  }
  if (const Client* client = oauth_.ClientAt(dns_host); client && !dns_host.consent_page.empty()) {
    common.insert({{"client_id", client->id},
                   {"redirect_uri", options_.redirect_url},
                   {"response_type", "code"},
                   {"scope", options_.service_id},
                   {"state", connection.oauth_state}});
    links.consent = dns_host.consent_page + ProviderPath(options_) + "?" + QueryOf(common);
  }
  return links;
}

Result<Connection> Service::Accept(const std::string& oauth_state, const std::string& code) {
  const auto connection =
      ANS_TRY(parts_.database.Read([&](db::Tx& tx) -> Result<std::optional<Connection>> {
        return FindByState(tx, oauth_state);
      }));
  if (!connection || connection->consent == Consent::kGiven) {
    return NotFound("state: the link has been used, or replaced by a newer one");
  }
  ANS_TRY(In("code", oauth_.Redeem(*connection, code)));
  return *connection;
}

Result<Publication> Service::Publish(const Connection& connection, const std::string& owner,
                                     const std::vector<Record>& desired, const jobs::Job* job,
                                     bool repair) {
  // Without a consent there is no zone, and the ledger lets go of what was written there.
  Zones zones;
  if (connection.consent != Consent::kNone) {
    if (oauth_.ClientAt(connection.dns_host) == nullptr) {
      ANS_TRY(parts_.database.Transact([&](db::Tx& tx) -> Status {
        oauth_.Forget(tx, connection.host, connection.user);
        return {};
      }));
      return Unavailable("the registry is no longer a client of this DNS host");
    }
    zones.Adopt(std::make_shared<ConsentedZone>(connection, options_, parts_, oauth_));
  }
  return Publisher(parts_.database, zones, parts_.clock)
      .Publish(fmt::format("consent/{}/{}", connection.user, owner), desired, job, repair);
}

}  // namespace ans::dns::domain_connect
