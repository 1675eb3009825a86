#include <fmt/format.h>

#include "base/http/url.h"
#include "base/os/file.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "certs/chain.h"
#include "tests/bench/bench.h"

namespace ans::bench {
namespace {

// The addresses at which one agent's standing is told.
struct Readable {
  std::string id;
  std::string badge;
  std::string official_badge;
  std::string ocsp;
  std::string crl;
  std::string serial;  // raw bytes
};

Readable NewReadable(Rig& rig) {
  const std::string id = rig.Register(rig.NewRequest(true))["registration_id"];
  const std::string pem =
      rig.Call(rig.Env("ANS_API_KEY"), "GET",
               "/registrations/" + id + "/certificates")["identity_certificate"];
  const certs::Chain chain = Must(certs::ParseChain(pem));
  const std::string request = rig.dir.path() / "request.der";
  test::Output({"openssl", "ocsp", "-no_nonce", "-issuer",
                rig.dir.Write("issuer.pem", chain[1].pem()), "-cert",
                rig.dir.Write("leaf.pem", chain[0].pem()), "-reqout", request});
  const std::string& site = rig.Env("ANS_PUBLIC_URL");
  return {id,
          site + "/registration/" + id,
          site + "/v1/agents/" + id,
          chain[0].ocsp_urls().at(0) + "/" + PercentEncode(Base64(Must(ReadFile(request)))),
          chain[0].crl_urls().at(0),
          Must(FromHex(chain[0].serial()))};
}

bool OcspSaysRevoked(const std::string& response) {
  return test::Output({"openssl", "ocsp", "-respin", "/dev/stdin", "-noverify", "-resp_text"},
                      response)
      .contains("Cert Status: revoked");
}

void RevokeAgent(Rig& rig, const Readable& agent) {
  rig.Call(rig.Env("ANS_ADMIN_KEY"), "POST", "/revoke",
           Json{{"ans_name", agent.id}, {"reason_code", "DECOMMISSIONED"}}.dump());
}

}  // namespace

void MeasureGets(Table& table, const Sizes& sizes, const std::string& name,
                 const std::vector<std::string>& urls) {
  std::string script = "local targets = {\n";
  for (const std::string& url : urls)
    script += Json(Must(http::Url::Parse(url)).target).dump() + ",\n";
  script += R"(}
local requests, turn = {}, 0
function init() for i, target in ipairs(targets) do requests[i] = wrk.format("GET", target) end end
function request() turn = turn % #requests + 1; return requests[turn] end
function done(all, latency)
  local e = all.errors
  print(string.format("RESULT %f %f %d", all.requests / all.duration * 1e6, latency:percentile(99) / 1000,
                      e.connect + e.read + e.write + e.status + e.timeout))
end
)";
  const test::TempDir dir;
  Samples rates;
  Samples p99s;
  for (int i = 0; i < sizes.repeats; ++i) {
    const std::string output = test::Output(
        {"wrk", "--threads=1", "--connections=32", fmt::format("--duration={}s", sizes.seconds),
         "--script", dir.Write("load.lua", script), urls.at(0)});
    const auto fields = Split(Trim(output.substr(output.find("RESULT"))), ' ');
    if (fields.at(3) != "0") throw std::runtime_error("requests failed:\n" + output);
    rates.push_back(std::stod(fields[1]));
    p99s.push_back(std::stod(fields[2]));
  }
  table.Add(name + " (p99 in ms)", "/s", rates, AtLeast(15'000), Quantile(p99s, 1));
}

void MeasureReads(Rig& rig) {
  std::vector<Readable> agents(50);
  for (Readable& agent : agents) agent = NewReadable(rig);
  for (const auto& [name, address] : std::vector<std::pair<std::string, std::string Readable::*>>{
           {"Badge reads", &Readable::badge},
           {"Official badge reads", &Readable::official_badge},
           {"OCSP answers", &Readable::ocsp}}) {
    std::vector<std::string> urls;
    urls.reserve(agents.size());
    for (const Readable& agent : agents) urls.push_back(agent.*address);
    MeasureGets(rig.table, rig.sizes, name, urls);
  }
  // Each answer is fetched just before the revocation, so that it is in every cache.
  double stale = 0;
  for (const Readable& agent : agents) {
    for (const std::string& url : {agent.badge, agent.official_badge, agent.ocsp})
      rig.Download(url);
    RevokeAgent(rig, agent);
    const std::string ocsp = rig.Download(agent.ocsp);
    stale += static_cast<int>(rig.Call("", "GET", agent.badge)["status_proof"]["data"]["status"] !=
                              "REVOKED") +
             static_cast<int>(rig.Call("", "GET", agent.official_badge)["status"] != "REVOKED") +
             static_cast<int>(!OcspSaysRevoked(ocsp));
  }
  rig.table.Add("Stale answers straight after 50 revocations", "", {stale}, AtMost(0));
}

void MeasureRevocation(Rig& rig) {
  // The CRL is made from these rows alone, so the certificates behind them need not exist.
  Must(db::Database({.url = rig.Env("ANS_DATABASE_URL"), .statement_timeout = 10min})
           .Query("INSERT INTO ca_certificates (serial, issuer_id, not_before, not_after, "
                  "certificate, revoked_at, reason) "
                  "SELECT '\\x01'::bytea || uuid_send(gen_random_uuid()), active_id, now(), now() "
                  "+ interval '90 days', '', now(), 1 "
                  "FROM ca_state, generate_series(1, $1)",
                  {rig.sizes.revoked}));
  const auto times = rig.Repeat([&] {
    Samples samples;
    for (int i = 0; i < 3; ++i) {
      const Readable agent = NewReadable(rig);
      samples.push_back(Milliseconds([&] {
        RevokeAgent(rig, agent);
        if (!test::Eventually([&] { return rig.Download(agent.crl).contains(agent.serial); })) {
          throw std::runtime_error("a revocation never reached the CRL");
        }
      }));
    }
    return samples;
  });
  rig.table.AddTimes(fmt::format("Revocation to the CRL, {} revoked before", rig.sizes.revoked),
                     times, AtMost(1000), true);
}

}  // namespace ans::bench
