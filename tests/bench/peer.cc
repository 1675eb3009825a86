#include "base/http/address.h"
#include "base/http/url.h"
#include "certs/csr.h"
#include "dns/zones.h"
#include "tests/bench/bench.h"

namespace ans::bench {
namespace {

// Registers as the official clients do, and publishes whatever it is asked to as the zone's owner.
class OfficialClient {
 public:
  explicit OfficialClient(const Peer& peer) : peer_(peer) {
    const http::Endpoint server = Must(In("--dns", http::Endpoint::Parse(peer.dns)));
    for (const std::string& address :
         {Must(In("--api-url", http::Url::Parse(peer.api_url))).host,
          Must(In("--log-url", http::Url::Parse(peer.log_url))).host, server.address}) {
      if (!http::IsLoopback(address))
        throw std::runtime_error("load goes only to loopback addresses, not to " + address);
    }
    Must(zones_.Configure({{Must(dns::Name::Parse(peer.zone)),
                            dns::Rfc2136Options{server, Must(dns::TsigKey::Parse(peer.tsig))}}}));
  }

  [[nodiscard]] std::string NewRequest() const {
    const std::string host = test::UniqueLabel() + "." + peer_.zone;
    const auto csr = [&](std::vector<std::string> uris) {
      return Must(certs::Csr::Create(Must(certs::PrivateKey::Generate()),
                                     {host, {host}, std::move(uris)}))
          .pem();
    };
    return Json{{"agentDisplayName", "Support agent"},
                {"agentHost", host},
                {"version", "1.0.0"},
                {"endpoints",
                 {{{"agentUrl", "https://" + host + "/mcp"},
                   {"protocol", "MCP"},
                   {"transports", {"STREAMABLE-HTTP"}}}}},
                {"identityCsrPEM", csr({"ans://v1.0.0." + host})},
                {"serverCsrPEM", csr({})}}
        .dump();
  }

  // Returns the agent's id once it is ACTIVE.
  std::string Register(const std::string& request) {
    const Json pending = Must(Send("POST", "/register", request));
    const std::string path = "/" + pending.at("agentId").get<std::string>();
    Json published = Json::array();
    // Past the budget of orders before proof, the CA's challenge follows the registry's.
    const auto answer = [&](const Json& view) {
      Json challenges = Json::array();
      for (const Json& challenge : view.value("challenges", Json::array())) {
        if (challenge.contains("dnsRecord")) challenges.push_back(challenge["dnsRecord"]);
      }
      if (std::exchange(published, challenges) != challenges) Publish(challenges);
    };
    answer(pending);
    Json agent;
    // A step may be refused while the server is still at work on the last, so only the state
    // counts.
    const auto reach = [&](const char* step, const std::function<bool()>& reached) {
      const bool done = test::Eventually(
          [&] {
            (void)Send("POST", path + step, "");
            agent = Must(Send("GET", path, ""));
            return agent["agentStatus"] == "ACTIVE" || reached();
          },
          2min);
      if (!done) throw std::runtime_error("stuck: " + agent.dump());
    };
    reach("/verify-acme", [&] {
      answer(agent.value("registrationPending", Json::object()));
      return agent["agentStatus"] == "PENDING_DNS";
    });
    if (agent["agentStatus"] != "ACTIVE") {
      Publish(agent["registrationPending"]["dnsRecords"]);
      reach("/verify-dns", [] { return false; });
    }
    return path.substr(1);
  }

 private:
  Result<Json> Send(const std::string& method, const std::string& path, const std::string& body) {
    return client_.SendForJson({.method = method,
                                .url = peer_.api_url + "/v1/agents" + path,
                                .headers = {{"Authorization", "sso-key " + peer_.api_key},
                                            {"Content-Type", "application/json"}},
                                .body = body});
  }

  void Publish(const Json& records) {
    dns::ChangeSet changes;
    for (const Json& record : records) {
      const auto name = Must(dns::Name::Parse(record["name"].get<std::string>()));
      const dns::Type type = Must(dns::ParseType(record["type"].get<std::string>()));
      const std::string value = record["value"];
      const dns::Record parsed = type == dns::Type::kTxt
                                     ? dns::Txt(name, value, 1)
                                     : Must(dns::ParseRecord(name, type, value, 1));
      if (zones_.Accepts(parsed)) changes.add.push_back(parsed);
    }
    Must(zones_.Apply(changes));
  }

  const Peer& peer_;
  http::Client client_;
  dns::Zones zones_;
};

}  // namespace

void MeasurePeer(Table& table, const Sizes& sizes, const Peer& peer) {
  OfficialClient client(peer);
  std::vector<std::string> badges;
  std::vector<Samples> times(sizes.repeats);
  Samples rates;
  for (Samples& samples : times) {
    std::vector<std::string> requests(110);
    for (std::string& request : requests) request = client.NewRequest();
    for (; requests.size() > 100; requests.pop_back()) {
      samples.push_back(Milliseconds([&] {
        badges.push_back(peer.log_url + "/v1/agents/" + client.Register(requests.back()));
      }));
    }
    rates.push_back(
        Rate(std::ssize(requests), 32, [&](std::int64_t i) { client.Register(requests[i]); }));
  }
  table.AddTimes("One whole registration", times, AtMost(150));
  table.Add("Whole registrations, concurrent", "/s", rates, AtLeast(100));
  MeasureGets(table, sizes, "Official badge reads", badges);
}

}  // namespace ans::bench
