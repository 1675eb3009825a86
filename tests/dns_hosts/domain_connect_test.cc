#include <fmt/format.h>

#include "base/os/file.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "cmd/ansd/server.h"
#include "dns/domain_connect/template.h"
#include "tests/dns/servers.h"
#include "tests/dns_hosts/life.h"

namespace ans::test {
namespace {

// The operator's steps from the manual, and a DNS host for manual.test that has the template.
class DomainConnect : public testing::Test, public Registry {
 protected:
  DomainConnect() {
    Output({"openssl", "genpkey", "-algorithm", "RSA", "-out", dir.path() / "links.key"});
    Restart([&] {
      Must(WriteFileAtomically(
          environment["ANS_CONFIG"],
          Must(ReadFile(environment["ANS_CONFIG"])) + fmt::format(R"(
[domain_connect]
provider_id = "registry.test"
key_name = "_{}.unsigned.test"
key_file = "links.key"
[[domain_connect.clients]]
api_url = "{}"
client_secret = "ours"
)",
                                                                  UniqueLabel(), url)));
    });
    std::vector<std::string> key;
    for (const std::string& line :
         Split(Trim(Ansd({"domain-connect", "--key-records"}).out), '\n')) {
      key.push_back("add " + line);
    }
    UpdateAsOwner(key);
    PointAt(dns_host.endpoint().text());

    const std::filesystem::path web = Testnet::Shared().dir() / "web";
    const Json settings{{"zone", "manual.test"},
                        {"port", dns_host.endpoint().port},
                        {"dns_port", dns::ServerOf("manual.test").port},
                        {"tsig", environment["ANS_OWNER_TSIG"]},
                        {"certificate", web / "tls.pem"},
                        {"key", web / "tls.key"},
                        {"client_secret", "ours"},
                        {"template", Must(ParseJson(Ansd({"domain-connect"}).out))}};
    dns_host.Start({PythonPrograms() / "python",
                    SourceDir() / "tests/judges/dns-hosts/domain_connect.py", settings.dump()},
                   {});
    EXPECT_TRUE(Eventually([&] { return browser.Send({.url = url}).has_value(); }));
  }
  ~DomainConnect() override { UpdateAsOwner({"del _domainconnect.manual.test. TXT"}); }

  static void PointAt(const std::string& address) {
    UpdateAsOwner({"del _domainconnect.manual.test. TXT",
                   "add _domainconnect.manual.test. 1 TXT \"" + address + "\""});
  }
  ProcessOutput Ansd(std::vector<std::string> arguments) {
    arguments.insert(arguments.begin(), BinaryDir() / "ansd");
    return Must(RunProcess({.argv = arguments, .environment = environment}));
  }
  void Control(const std::string& what) {
    Must(browser.Send({.method = "POST", .url = url + "/control/" + what}));
  }
  http::Response Open(const std::string& link) { return Must(browser.Send({.url = link})); }
  // The address to which the DNS host sends the owner back.
  std::string Agree(const Json& status) {
    return Open(status.at("domain_connect").at("consent_url")).headers.Get("Location").value_or("");
  }
  Json Check(const Agent& which) {
    Ok(which.owner, "POST", which.path() + "/check");
    return Await(which);
  }
  void ActivateByConsent() {
    agent.request["accept_bronze"] = true;
    Submit(agent);
    ASSERT_EQ(Open(Agree(Await(agent))).status, 200);
    AwaitState(agent, "ACTIVE");
  }
  std::vector<std::string> Badges() { return Dig("_ra-badge." + agent.host, "TXT"); }

  dns::Daemon dns_host;
  std::string url = "https://" + dns_host.endpoint().text();
  http::Client browser{{.trusted_roots = Must(ReadFile(environment["ANS_WEBPKI_ROOTS"]))}};
  Agent agent = NewAgent(other, "manual.test");
};

TEST_F(DomainConnect, SignedLinksPublishTheTextRecordsAndTheRestIsListed) {
  Submit(agent);
  const std::string link = Await(agent)["domain_connect"]["apply_url"];
  std::string altered = link;
  altered[altered.find("challenge=") + 12] ^= 1;
  EXPECT_EQ(Open(altered).status, 400);
  EXPECT_EQ(Open(link).status, 204);

  const Json records = Check(agent);
  ASSERT_EQ(records["waiting_for"], "dns_records") << records;
  EXPECT_EQ(Open(records["domain_connect"]["apply_url"]).status, 204);
  const Json rest = Check(agent);
  EXPECT_EQ(rest["state"], "PENDING_DNS") << "the provider has not asked for bronze";
  EXPECT_FALSE(rest["domain_connect"].contains("apply_url"));
  for (const Json& record : rest["dns_records"])
    EXPECT_EQ(record["seen"], record["type"] == "TXT") << record;
  EXPECT_EQ(PublishAndCheck(agent, rest)["state"], "ACTIVE");
  EXPECT_EQ(MonitorOnce(*this), 0);
}

TEST(DomainConnectKey, IsNotSplitWhereTheLibraryWouldLoseALetter) {
  const std::string text = std::string(199, 'A') + "nn" + std::string(99, 'B');
  std::vector<std::string> parts;
  for (const dns::Record& record :
       dns::domain_connect::KeyRecords({.public_key = Must(FromBase64(text))})) {
    parts.push_back(record.value);
  }
  EXPECT_THAT(parts, ElementsAre("p=1,a=RS256,d=" + text.substr(0, 198),
                                 "p=2,a=RS256,d=" + text.substr(198)));
}

TEST_F(DomainConnect, CheckConfigSeesWhetherTheKeyIsPublished) {
  EXPECT_EQ(Ansd({"check-config"}).exit_code, 0);
  UpdateAsOwner({"del " + Split(Ansd({"domain-connect", "--key-records"}).out, '\n')[0]});
  EXPECT_THAT(Ansd({"check-config"}).out, HasSubstr("cannot verify links"));
}

TEST_F(DomainConnect, WithAConsentAnAgentLivesItsWholeLifeAtBronze) {
  ActivateByConsent();
  const Json status = Await(agent);
  EXPECT_THAT(status["notes"].dump(), HasSubstr("bronze"));
  EXPECT_EQ(status["domain_connect"]["consented"], true);
  EXPECT_THAT(RecordsOf(agent.host), ElementsAre("_ans", "_ans-badge", "_ra-badge"));
  EXPECT_EQ(MonitorOnce(*this), 0);
  EXPECT_THAT(FaultsOf(*this), IsEmpty());

  Agent second = NewVersion(agent, "1.1.0");
  second.request["accept_bronze"] = true;
  Control("expire");
  Submit(second);
  AwaitState(second, "ACTIVE");
  EXPECT_THAT(Badges(), SizeIs(2));
  Advance(49h);
  AwaitState(agent, "REVOKED");
  EXPECT_TRUE(Eventually([&] { return RecordsOf(agent.host).size() == 3; }));
  EXPECT_THAT(Badges(), ElementsAre(HasSubstr(second.id)));

  StartRenewal(*this, second);
  EXPECT_EQ(FinishRenewal(*this, second), "DONE");
  EXPECT_THAT(Revoke(second).body["dns_records_to_remove"].dump(), Not(HasSubstr("TXT")));
  EXPECT_TRUE(Eventually([&] { return RecordsOf(agent.host).empty(); }));
}

TEST_F(DomainConnect, AnsctlShowsTheLinksAndGoesOnAtBronzeWhenAsked) {
  environment["ANS_API_KEY"] = other.key;
  agent.request["agent_card_payload"] = Json::object();
  PublishCard(agent);
  std::vector<std::string> command{"register",
                                   "--fqdn",
                                   agent.host,
                                   "--capability",
                                   "support",
                                   "--version",
                                   "1.0.0",
                                   "--card",
                                   dir.Write("card.json", "{}"),
                                   "--out",
                                   dir.path() / "agent",
                                   "--card-url",
                                   agent.request["agent_card_url"],
                                   "--no-wait"};
  const std::string first = Ansctl(command).err;
  EXPECT_THAT(first, HasSubstr("/apply?"));
  const std::size_t at = first.find(url + "/v2/domainTemplates/providers/registry.test?");
  ASSERT_NE(at, std::string::npos) << first;
  Open(Open(first.substr(at, first.find('\n', at) - at)).headers.Get("Location").value_or(""));
  EXPECT_THAT(Ansctl(command).err, HasSubstr("--accept-bronze"));
  command.back() = "--accept-bronze";
  EXPECT_THAT(Ansctl(command).out, HasSubstr("ACTIVE"));
  const std::string identity = dir.path() / "agent/identity.pem";
  EXPECT_EQ(Ansctl({"verify", "--identity-cert", identity, "--tier", "bronze"}).exit_code, 0);
}

TEST_F(DomainConnect, AConsentServesOnlyItsProviderAndItsHostAndItsLinkOnlyOnce) {
  Agent rival = NewAgent(provider, agent.host, "2.0.0");
  Submit(rival);
  agent.request["accept_bronze"] = true;
  Submit(agent);
  const Json offered = Await(agent);
  const std::string back = Agree(offered);
  EXPECT_EQ(Open(back + "0").status, 404);
  EXPECT_EQ(Open(back).status, 200);
  EXPECT_EQ(Open(Agree(offered)).status, 404);
  AwaitState(agent, "ACTIVE");

  Agent neighbour = NewAgent(other, "manual.test");
  Submit(neighbour);
  for (const Agent& each : {rival, neighbour}) {
    const Json status = Check(each);
    EXPECT_EQ(status["waiting_for"], "dns_challenge");
    EXPECT_EQ(status["domain_connect"]["consented"], false);
  }
  EXPECT_THAT(Dig("_acme-challenge." + agent.host, "TXT"), IsEmpty());

  // Once the owner has given the host to another, the first can clean up but not take it back.
  Ok(provider, "POST", rival.path() + "/accept-bronze");
  EXPECT_EQ(Open(Agree(Await(rival))).status, 200);
  AwaitState(rival, "ACTIVE");
  EXPECT_TRUE(Eventually([&] { return Badges().size() == 1; }));
  Agent again = NewAgent(other, agent.host, "3.0.0");
  Submit(again);
  EXPECT_EQ(Await(again)["waiting_for"], "dns_challenge");
}

TEST_F(DomainConnect, TokensAreStoredWrappedAndFollowTheMasterKey) {
  ActivateByConsent();
  const std::string dump = Output({"pg_dump", environment["ANS_DATABASE_URL"]});
  for (const char* plain : {"access-", "refresh-", "6163636573732d"})
    EXPECT_THAT(dump, Not(HasSubstr(plain)));
  certs::KeyStore& keys = *server().registry().keys;
  const certs::MasterKey old =
      config().keys.value_or(certs::KeyStoreOptions{certs::MasterKey::Generate()}).master_key;
  const certs::MasterKey next = certs::MasterKey::Generate();
  Must(keys.Reconfigure({next, {old}}));
  Must(keys.Rewrap());
  Must(keys.Reconfigure({next}));
  Revoke(agent);
  EXPECT_TRUE(Eventually([&] { return Badges().empty(); }));
}

TEST_F(DomainConnect, OnceTheOwnerTakesTheConsentBackTheyAreAskedAgain) {
  ActivateByConsent();
  Control("withdraw");
  StartRenewal(*this, agent);
  const Json status = AwaitWaiting(agent, "dns_challenge");
  EXPECT_EQ(status["domain_connect"]["consented"], false);
  EXPECT_THAT(status["dns_records"].dump(), Not(HasSubstr(R"("managed_by":"registry")")));
  EXPECT_EQ(Sql("SELECT count(*) FROM certs_secrets"), "0");
  EXPECT_EQ(Open(Agree(status)).status, 200);
  EXPECT_EQ(FinishRenewal(*this, agent), "DONE");
}

TEST_F(DomainConnect, AWrongSecretOfOursCostsNoConsent) {
  ActivateByConsent();
  Restart([&] {
    std::string text = Must(ReadFile(environment["ANS_CONFIG"]));
    Must(WriteFileAtomically(environment["ANS_CONFIG"], text.insert(text.rfind("ours\""), "not ")));
  });
  Control("expire");
  StartRenewal(*this, agent);
  const Json status = AwaitWaiting(agent, "dns");
  EXPECT_THAT(status["waiting_detail"].dump(), HasSubstr("invalid_client"));
  EXPECT_EQ(status["domain_connect"]["consented"], true);
}

TEST_F(DomainConnect, WhatADnsHostCannotRevertIsListedForTheOwner) {
  Control("no-revert");
  ActivateByConsent();
  EXPECT_THAT(Revoke(agent).body["dns_records_to_remove"].dump(), HasSubstr("v=ra-badge1"));
}

TEST_F(DomainConnect, RecordsThatHaveGoneArePutBack) {
  ActivateByConsent();
  Control("forget-records");
  Sql("INSERT INTO base_jobs (kind, key, run_at) VALUES ('ra.integrity', '" + agent.host +
      "', now())");
  Advance(1s);
  EXPECT_TRUE(Eventually([&] { return RecordsOf(agent.host).size() == 3; }));
}

TEST_F(DomainConnect, DiscoveryKeepsToTheFetchLimitsAndBronzeNeedsSuchADnsHost) {
  const auto expect_no_offer = [&] {
    agent = NewAgent(other, "manual.test");
    agent.request["accept_bronze"] = true;
    Submit(agent);
    const Json status = Await(agent);
    EXPECT_EQ(status["waiting_for"], "dns_challenge");
    EXPECT_FALSE(status.contains("domain_connect"));
    return status;
  };
  // Only 127.0.0.1 is allowed.
  for (const std::string& address :
       {fmt::format("127.0.0.2:{}", dns_host.endpoint().port),
        dns_host.endpoint().text() + "/elsewhere", "user@" + dns_host.endpoint().text()}) {
    PointAt(address);
    expect_no_offer();
  }
  const Json records = PublishAndCheck(agent, expect_no_offer())["dns_records"];
  for (const Json& record : records) {
    if (record["type"] == "TXT") UpdateAsOwner({"add " + record["zone_line"].get<std::string>()});
  }
  EXPECT_EQ(Check(agent)["state"], "PENDING_DNS");
}

}  // namespace
}  // namespace ans::test
