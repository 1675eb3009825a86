#include <fmt/format.h>

#include <sstream>
#include "base/os/file.h"
#include "base/text/strings.h"
#include "cmd/config/config.h"
#include "tests/dns/servers.h"
#include "tests/dns_hosts/life.h"

namespace ans::test {
namespace {

class Bind : public testing::Test, public Registry {
 protected:
  Bind()
      : Registry([](cmd::Config& config) {
          config.ra.record_ttl = record_ttl;
          config.monitor.cycle = 1h;
        }) {}
  ~Bind() override { record_ttl = 1; }

  static void SetUpTestSuite() {
    ASSERT_TRUE(OnBind()) << "set ANS_TEST_ON_BIND=1";
    const std::string rules = dns::Env("ANS_TESTNET_BIND_RULES");
    Must(WriteFileAtomically(rules, Must(ReadFile(rules)) +
                                        "deny ansd subdomain no-https.bind.test. HTTPS SVCB;\n"
                                        "deny ansd subdomain no-tlsa.bind.test. TLSA;\n"
                                        "deny ansd subdomain nothing.bind.test. ANY;\n"));
    for (const char* verb : {"stop", "start"}) Testnet::Shared().Control(verb, "bind");
  }

  // "TTL DATA" for each record, from the server that a variable names.
  static std::vector<std::string> Ask(const char* server, const std::string& name,
                                      const char* type) {
    std::vector<std::string> found;
    for (const std::string& line :
         Split(Output({"kdig", "@127.0.0.1", "-p", std::to_string(dns::Server(server).port),
                       "+noall", "+answer", name, type}),
               '\n')) {
      std::istringstream words(line);
      std::string ttl;
      std::string rest;
      if (words >> rest >> ttl >> rest >> rest >> std::ws && std::getline(words, rest)) {
        found.push_back(ttl.append(" ").append(rest));
      }
    }
    return found;
  }
  static std::vector<std::string> Served(const std::string& name, const char* type) {
    return Ask("ANS_TESTNET_BIND_SECONDARY", name, type);
  }

  void AsOwner(const std::vector<std::string>& updates) const {
    std::vector<std::string> lines;
    lines.reserve(updates.size());
    for (const std::string& update : updates)
      lines.push_back(Join(Split(update, '%'), agent.host + "."));
    UpdateAsOwner(lines);
  }
  Json Status() { return Ok(provider, "GET", agent.path()); }
  Json Sealed() { return Badge(agent)["attestation"]["attestations"]; }

  static inline std::uint32_t record_ttl = 1;
  Agent agent = NewAgent("bind.test");
};

TEST_F(Bind, AnAgentLivesItsWholeLife) { LiveAWholeLife(*this, "bind.test"); }

TEST_F(Bind, ItsPolicyKeepsOurKeyFromTheIdentityRecordEvenInAMixedUpdate) {
  const auto update = [&](const std::string& key, const std::string& lines) {
    return Exec({"knsupdate", "-v", "-y", dns::Env(key)},
                fmt::format("server 127.0.0.1 {}\nzone bind.test.\n{}send\n",
                            dns::Server("ANS_BIND_OWNER_DNS").port, lines))
        .exit_code;
  };
  const std::string name = "_ans-identity._tls.gold.bind.test.";
  const std::string forged = fmt::format("add {} 1 TLSA 3 1 1 {}\n", name, std::string(64, 'f'));
  const std::string harmless = "add _ans.gold.bind.test. 1 TXT ours\n";
  UpdateAsOwner({fmt::format("add {} 1 TLSA 3 1 1 {}", name, std::string(64, 'a'))});
  for (const std::string& lines : {forged, harmless + forged, "del " + name + "\n",
                                   "add " + name + " 1 CNAME elsewhere.bind.test.\n"}) {
    EXPECT_NE(update("ANS_TESTNET_BIND_TSIG", lines), 0) << lines;
  }
  EXPECT_EQ(update("ANS_TESTNET_BIND_TSIG", harmless), 0);
  ASSERT_TRUE(Eventually([&] { return !Dig("_ans.gold.bind.test", "TXT").empty(); }));
  EXPECT_THAT(Dig(name, "TLSA"), ElementsAre("3 1 1 " + std::string(64, 'a')));
}

TEST_F(Bind, AHostThatBecomesAnAliasRenewsAndLosesItsTlsaWithItsKey) {
  Activate(agent);
  AsOwner({"del % HTTPS", "add % 3600 CNAME cdn.example.net."});
  EXPECT_THAT(FaultsOf(*this), ElementsAre("MISSING_RECORD"));
  EXPECT_EQ(MonitorOnce(*this), 0);

  // As after a monitor's report, from before it could see the CNAME.
  Sql("INSERT INTO ra_monitor_repairs VALUES ('" + agent.host + "', now())");
  AsOwner({"del _ans.% TXT"});
  Ok(provider, "POST", agent.path() + "/check");
  EXPECT_TRUE(Eventually([&] { return Status().value("notes", Json()).dump().contains("CNAME"); }));
  EXPECT_TRUE(Eventually([&] { return Dig("_ans." + agent.host, "TXT").size() == 1; }));
  EXPECT_THAT(FaultsOf(*this), IsEmpty());

  StartRenewal(*this, agent);
  ASSERT_EQ(FinishRenewal(*this, agent), "DONE");
  EXPECT_THAT(Sealed()["dns_records"].dump(), Not(HasSubstr("HTTPS")));
  Ok(admin, "POST", "/revoke", {{"ans_name", agent.name()}, {"reason_code", "KEY_COMPROMISE"}});
  EXPECT_TRUE(Eventually([&] { return Dig("_443._tcp." + agent.host, "TLSA").empty(); }));
}

TEST_F(Bind, TheMonitorNoticesWhenAnAliasGoesAndTheHttpsRecordFollows) {
  AsOwner({"add % 3600 CNAME ns.bind.test."});
  EXPECT_THAT(Activate(agent)["notes"].dump(), HasSubstr("CNAME"));
  AsOwner({"del % CNAME"});
  Sql("INSERT INTO base_jobs (kind, key, run_at) VALUES ('ra.integrity', '" + agent.host +
      "', now())");
  Advance(1s);
  EXPECT_TRUE(Eventually([&] { return Dig(agent.host, "HTTPS").size() == 1; }));
  EXPECT_FALSE(Status().contains("notes"));
}

TEST_F(Bind, TheCheckSeesARequiredRecordThatCannotBePutBack) {
  Activate(agent);
  AsOwner({"del _ans.% TXT", "add _ans.% 3600 CNAME ns.bind.test."});
  Sql("INSERT INTO ra_monitor_repairs VALUES ('" + agent.host + "', now())");
  Ok(provider, "POST", agent.path() + "/check");
  EXPECT_TRUE(
      Eventually([&] { return std::ranges::count(FaultsOf(*this), "REFUSED_RECORD") == 1; }));
  Revoke(agent);
  EXPECT_TRUE(Eventually([&] { return Dig("_443._tcp." + agent.host, "TLSA").empty(); }));
  EXPECT_TRUE(Eventually([&] { return FaultsOf(*this).empty(); }));
}

TEST_F(Bind, ARefusedHttpsRecordIsLeftOutWithANote) {
  agent = NewAgent(UniqueLabel() + ".no-https.bind.test");
  const Json status = Activate(agent);
  EXPECT_THAT(status["notes"].dump(),
              HasSubstr("The HTTPS record at " + agent.host + " is left out"));
  EXPECT_THAT(status["dns_records"].dump(), Not(HasSubstr("HTTPS")));
  EXPECT_THAT(Sealed()["dns_records"], SizeIs(5));
  EXPECT_TRUE(Eventually([&] {
    return Download(environment["ANS_INTERNAL_URL"] + "/metrics")
        .contains(R"(zone_up{zone="bind.test"} 1)");
  }));
  EXPECT_EQ(MonitorOnce(*this), 0);
  EXPECT_THAT(FaultsOf(*this), IsEmpty());
  Revoke(agent);
  EXPECT_TRUE(Eventually([&] { return Sql("SELECT count(*) FROM dns_ledger") == "0"; }));
}

TEST_F(Bind, ARequiredRecordThatIsRefusedFailsAtOnceAndByName) {
  AsOwner({"add _ra-badge.% 3600 CNAME ns.bind.test."});
  Agent without_tlsa = NewAgent(UniqueLabel() + ".no-tlsa.bind.test");
  Agent shut_out = NewAgent(UniqueLabel() + ".nothing.bind.test");
  for (const auto& [which, named] : {std::pair(&shut_out, "the TXT record at _acme-challenge."),
                                     std::pair(&agent, "the TXT record at _ra-badge."),
                                     std::pair(&without_tlsa, "the TLSA record at _443._tcp.")}) {
    Submit(*which);
    const Json failure = Await(*which).value("failure", Json::object());
    EXPECT_EQ(failure.value("code", ""), "DNS_RECORD_REFUSED");
    const std::string message = failure.value("message", "");
    EXPECT_THAT(message, testing::StartsWith(named + which->host));
    EXPECT_THAT(message, Not(HasSubstr("_ans.")));
    const std::string pointer = "_ans." + which->host;
    EXPECT_TRUE(Eventually([&] { return Dig(pointer, "TXT").empty(); }));
  }
}

TEST_F(Bind, WhereTlsaIsRefusedAProviderMayAcceptBronze) {
  agent = NewAgent(UniqueLabel() + ".no-tlsa.bind.test");
  agent.request["accept_bronze"] = true;
  EXPECT_THAT(Activate(agent)["notes"].dump(), HasSubstr("bronze"));
  StartRenewal(*this, agent);
  EXPECT_EQ(FinishRenewal(*this, agent), "DONE");
}

TEST_F(Bind, NeitherRegistryNorVerifierLeavesADenialInTheCache) {
  // This one sorts after the name server, whose missing IPv6 address would cover it.
  agent = NewAgent("zz" + UniqueLabel() + ".bind.test");
  AsOwner({"add % 3600 A 127.0.0.1"});
  Json& schema = agent.request["agent_card_payload"]["protocolExtensions"]["a2a"]["schema"];
  schema = fmt::format("https://{}:{}", agent.host, Split(schema.get<std::string>(), ':').back());
  EXPECT_NE(Ansctl({"verify", agent.host, "--tier", "gold"}).exit_code, 0);
  const Json status = Activate(agent);
  for (const Json& record : status["dns_records"]) {
    if (record["managed_by"] != "registry") continue;
    const std::string type = record["type"];
    EXPECT_THAT(Ask("ANS_DNS", record["name"], type.c_str()), Not(IsEmpty())) << record;
  }

  // The cache does deny, once it has been asked.
  agent = NewAgent("bind.test");
  AsOwner({"add % 3600 A 127.0.0.1"});
  EXPECT_THAT(Ask("ANS_DNS", agent.host, "NS"), IsEmpty());
  Activate(agent);
  EXPECT_THAT(Ask("ANS_DNS", "_ra-badge." + agent.host, "TXT"), IsEmpty());
  const std::string identity = Certificates(agent)["identity_certificate"];
  const ProcessOutput verified =
      Ansctl({"verify", "--identity-cert", dir.Write("id.pem", identity)});
  EXPECT_EQ(verified.exit_code, 0) << verified.out;
}

TEST_F(Bind, TheOwnersRecordsKeepTheirMeaningAndTtlAndTheMonitorAgrees) {
  const std::string own = "2 1 1 " + std::string(64, 'A');
  AsOwner({"add % 3600 HTTPS 1 . port=8443", "add _443._tcp.% 3600 TLSA " + own,
           "add _ans.% 7200 TXT \"v=ans1; url=https://elsewhere.example/card\"",
           "add _acme-challenge.% 900 TXT theirs"});
  Submit(agent);
  AwaitWaiting(agent, "dns_ttl");
  Advance(59min);
  EXPECT_EQ(Status()["state"], "PENDING_DNS") << "caches have only the owner's TLSA";
  Advance(2min);
  EXPECT_THAT(AwaitState(agent, "ACTIVE")["notes"].dump(), HasSubstr("one of its own"));
  EXPECT_THAT(Sealed()["other_dns_records"], SizeIs(2));
  EXPECT_EQ(MonitorOnce(*this), 0);

  AsOwner({"add _443._tcp.% 3600 TLSA 3 1 1 " + std::string(64, 'b')});
  EXPECT_EQ(MonitorOnce(*this), 3) << "what came later is still a finding";
  AsOwner({"del _443._tcp.% TLSA 3 1 1 " + std::string(64, 'b'),
           "del _ans.% TXT \"v=ans1; url=https://elsewhere.example/card\""});
  EXPECT_EQ(MonitorOnce(*this), 0) << "the owner's may go";

  Revoke(agent);
  EXPECT_TRUE(Eventually([&] { return Dig("_ra-badge." + agent.host, "TXT").empty(); }));
  EXPECT_THAT(Served(agent.host, "HTTPS"), ElementsAre("3600 1 . port=8443"));
  EXPECT_THAT(Served("_443._tcp." + agent.host, "TLSA"), ElementsAre("3600 " + own));
  EXPECT_THAT(Served("_acme-challenge." + agent.host, "TXT"), ElementsAre("900 \"theirs\""));
}

TEST_F(Bind, ANewKeyWaitsOutTheTtlThatCachesMayHold) {
  Restart([] { record_ttl = 3600; });
  Activate(agent);
  Restart([] { record_ttl = 2; });
  StartRenewal(*this, agent);
  AwaitWaiting(agent, "dns_ttl");
  EXPECT_THAT(Served("_443._tcp." + agent.host, "TLSA"),
              testing::AllOf(SizeIs(4), testing::Each(testing::StartsWith("2 "))));
  const Time until =
      Must(ParseTime(Split(Status()["waiting_detail"].get<std::string>(), ' ').back()));
  EXPECT_GT(until, clock.Now() + 58min);
  Advance(1h);
  EXPECT_EQ(FinishRenewal(*this, agent), "DONE");
}

TEST_F(Bind, SoDoesTheKeyOfAVersionThatFollowsARevokedOne) {
  Restart([] { record_ttl = 3600; });
  Activate(agent);
  Revoke(agent);
  ASSERT_TRUE(Eventually([&] { return RecordsOf(agent.host).empty(); }));
  Restart([] { record_ttl = 2; });
  Advance(20min);
  agent = NewAgent(agent.host, "2.0.0");
  Submit(agent);
  AwaitWaiting(agent, "dns_ttl");
  const Time until =
      Must(ParseTime(Split(Status()["waiting_detail"].get<std::string>(), ' ').back()));
  EXPECT_GT(until, clock.Now() + 38min);
  EXPECT_LT(until, clock.Now() + 41min);
}

}  // namespace
}  // namespace ans::test
