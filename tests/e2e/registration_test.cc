#include <atomic>

#include "base/async/fiber.h"
#include "base/digest.h"
#include "base/text/encoding.h"
#include "tests/harness/judges.h"
#include "tests/harness/registry.h"

namespace ans::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;

class Registration : public testing::Test, public Registry {
 protected:
  // It fails for that reason, and leaves nothing in DNS or the log.
  void ExpectCleanFailure(Agent& agent, const std::string& reason) {
    Submit(agent);
    const Json status = Await(agent);
    ASSERT_EQ(status["state"], "FAILED") << status;
    EXPECT_THAT(status["failure"].dump(), HasSubstr(reason));
    EXPECT_EQ(Public("/v1/log/sth")["data"]["tree_size"], 0);
    EXPECT_EQ(Sql("SELECT count(*) FROM ca_certificates WHERE owner IS NOT NULL"), "0");
  }
};

class InZone : public Registration, public testing::WithParamInterface<const char*> {};
INSTANTIATE_TEST_SUITE_P(Managed, InZone, testing::Values("knot.test", "coredns.test"));

TEST_P(InZone, OneRequestGivesAnAgentThatOutsideToolsAccept) {
  Agent agent = NewAgent(GetParam(), "1.5.0");
  const std::string& host = agent.host;
  const Reply accepted = Call(provider, "POST", "/register", agent.request);
  ASSERT_EQ(accepted.status, 202) << accepted.body;
  agent.id = accepted.body["registration_id"];
  const Json status = Await(agent);
  ASSERT_EQ(status["state"], "ACTIVE") << status;
  EXPECT_EQ(status["ans_name"], agent.name());
  EXPECT_EQ(status["short_name"], "ans://v1.5.0." + host);

  const Json chains = Certificates(agent);
  const std::string server =
      dir.Write("server.pem", chains["server_certificate"].get<std::string>());
  Output({"openssl", "verify", "-CAfile", environment["ANS_WEBPKI_ROOTS"], "-verify_hostname", host,
          "-untrusted", server, server});
  EXPECT_EQ(VerifyIdentity(*this, chains["identity_certificate"]), "OK");
  EXPECT_EQ(OcspStatus(*this, chains["identity_certificate"]), "good");
  const std::string identity =
      Output({"openssl", "x509", "-noout", "-text", "-pubkey"}, chains["identity_certificate"]);
  for (const std::string& part : {"URI:" + agent.name(), "URI:ans://v1.5.0." + host, "DNS:" + host,
                                  agent.identity_key.public_key().pem()}) {
    EXPECT_THAT(identity, HasSubstr(part));
  }

  EXPECT_EQ(Dig("_443._tcp." + host, "TLSA"), TlsaOf(chains["server_certificate"]));
  EXPECT_TRUE(DnssecValidates("_443._tcp." + host, "TLSA"));
  EXPECT_TRUE(DnssecValidates("_ra-badge." + host, "TXT"));
  EXPECT_THAT(Dig("_ans." + host, "TXT"),
              ElementsAre("v=ans1; url=" + agent.request["agent_card_url"].get<std::string>()));
  EXPECT_THAT(Dig("_ra-badge." + host, "TXT"),
              ElementsAre("v=ra-badge1; url=" + public_url + "/registration/" + agent.id +
                          "; registrar=ans-testnet; version=v1.5.0"));
  EXPECT_THAT(RecordsOf(host),
              ElementsAre("HTTPS", "TLSA", "TLSA", "_ans", "_ans-badge", "_ra-badge"));
  EXPECT_THAT(Dig("_ans-identity._tls." + host, "TLSA"), IsEmpty());

  const Json attestation = Badge(agent)["attestation"];
  const Json& attested = attestation["attestations"];
  EXPECT_EQ(attestation["status"], "VERIFIED");
  EXPECT_EQ(attestation["log_id"], status["log_id"]);
  EXPECT_EQ(attested["dnssec_status"], "validated");
  EXPECT_EQ(attested["organization_validation"], "success");
  EXPECT_EQ(attested["server_cert_fingerprint"],
            "sha256:" + TlsaOf(chains["server_certificate"])[0].substr(6));
  EXPECT_EQ(attested["identity_spki_sha256"],
            "sha256:" + TlsaOf(chains["identity_certificate"])[1].substr(6));
  const std::string sorted_card =
      Output({"jq", "-cSj", "."}, agent.request["agent_card_payload"].dump());
  EXPECT_EQ(attested["capabilities_hash"], FormatDigest(Sha256(sorted_card)));
}

TEST_F(Registration, BadgesHoldUnderAnIndependentCheck) {
  const ProcessOutput judge = Exec({SourceDir() / "tests/judges/log/install"});
  if (judge.exit_code != 0) GTEST_SKIP() << "the Go judge cannot be built: " << judge.err;
  std::vector<Agent> agents{NewAgent(), NewAgent(), NewAgent()};
  agents[0].request["agent_card_payload"]["description"] = "Zürich \U0001F600 <b>\"\\\n";
  for (Agent& agent : agents) Activate(agent);
  Revoke(agents[1]);
  for (const Agent& agent : agents) {
    Output({judge.out.substr(0, judge.out.find('\n')), "badge", public_url, agent.id});
  }
}

TEST_F(Registration, AnUnsignedZoneIsSealedAsUnsigned) {
  Agent agent = NewAgent("unsigned.test");
  Activate(agent);
  EXPECT_EQ(Badge(agent)["attestation"]["attestations"]["dnssec_status"], "unsigned");
}

TEST_F(Registration, EveryEndpointPortOnTheHostGetsTlsa) {
  Agent agent = NewAgent();
  agent.request.erase("agent_card_url");
  agent.request["agent_card_payload"]["endpoints"]["rest"]["url"] =
      "https://" + agent.host + ":8443/mcp";
  agent.request["agent_card_payload"]["endpoints"]["elsewhere"]["url"] =
      "https://example.test:9443/";
  Activate(agent);
  EXPECT_EQ(Dig("_8443._tcp." + agent.host, "TLSA"),
            TlsaOf(Certificates(agent)["server_certificate"]));
  EXPECT_THAT(Dig("_9443._tcp." + agent.host, "TLSA"), IsEmpty());
  EXPECT_THAT(Dig("_ans." + agent.host, "TXT"),
              ElementsAre("v=ans1; url=https://" + agent.host + "/agent-card.json"));
}

TEST_F(Registration, TheHostThatANameSuggestsMustBeProvedToo) {
  const auto named = [&](const std::string& label) {
    Agent agent = NewAgent();
    agent.request["ansName_components"]["agentName"] = label;
    agent.request["agent_card_payload"].erase("ansName");
    return agent;
  };
  const std::string ours = UniqueLabel();
  Agent allowed = named(ours);
  EXPECT_EQ(Activate(allowed)["ans_name"],
            "a2a://" + ours + ".support.PID-ONE.v1.0.0." + UsualZone());
  EXPECT_THAT(RecordsOf(ours + "." + UsualZone()), IsEmpty());
  EXPECT_TRUE(
      Refused(Call(provider, "POST", "/register", named(ours).request), 409, "another host"));

  const std::string theirs = UniqueLabel();
  Ok(admin, "POST", "/admin/grants",
     {{"subtree", theirs + "." + UsualZone()}, {"provider_id", other.id}});
  Agent posing = named(theirs);
  Submit(posing);
  EXPECT_THAT(AwaitWaiting(posing, "dns_challenge")["waiting_detail"].dump(), HasSubstr(theirs));
  EXPECT_THAT(RecordsOf(theirs + "." + UsualZone()), IsEmpty());
}

TEST_F(Registration, AWrongSchemaHashFailsCleanlyAndFreesTheName) {
  Agent agent = NewAgent();
  Agent wrong = agent;
  wrong.request["agent_card_payload"]["protocolExtensions"]["a2a"]["hash"] =
      FormatDigest(Sha256("other"));
  ExpectCleanFailure(wrong, "protocolExtensions.a2a.hash");
  EXPECT_THAT(RecordsOf(agent.host), IsEmpty());
  Agent missing = agent;
  missing.request["agent_card_payload"]["protocolExtensions"]["a2a"]["schema"] =
      environment["ANS_WEB_URL"] + "/none";
  ExpectCleanFailure(missing, "HTTP 404");
  Activate(agent);
}

TEST_F(Registration, AnOutageOfTheCasResolverOnlyDelays) {
  // The CA asks CoreDNS, while the registry sees its challenge on Knot itself.
  Agent agent = NewAgent();
  Testnet::Shared().Control("stop", "coredns");
  Submit(agent);
  Json status;
  EXPECT_TRUE(Eventually([&] {
    status = Ok(provider, "GET", agent.path());
    return status.value("waiting_detail", "").contains("validation failed");
  })) << status;
  EXPECT_EQ(status["state"], "PENDING_VALIDATION");
  Testnet::Shared().Control("start", "coredns");
  Advance(30s);
  AwaitState(agent, "ACTIVE");
  EXPECT_THAT(Dig("_acme-challenge." + agent.host, "TXT"), IsEmpty());
}

TEST_F(Registration, AHostThatOnlyAWildcardServesIsLeftAlone) {
  const std::string parent = UniqueLabel("wild") + ".knot.test";
  UpdateAsOwner({"add *." + parent + ". 1 A 127.0.0.1"});
  Agent agent = NewAgent("bot." + parent);
  ExpectCleanFailure(agent, "wildcard");
  EXPECT_THAT(Dig(agent.host, "A"), ElementsAre("127.0.0.1"));
  UpdateAsOwner({"add " + agent.host + ". 1 A 127.0.0.1"});
  Activate(agent);
}

TEST_F(Registration, ACnameHostGetsNoHttpsRecordAndIsToldSo) {
  Agent agent = NewAgent();
  UpdateAsOwner({"add " + agent.host + ". 1 CNAME ns.knot.test."});
  const Json status = Activate(agent);
  EXPECT_THAT(status["notes"].dump(), HasSubstr("CNAME"));
  EXPECT_THAT(status["dns_records"].dump(), testing::Not(HasSubstr("HTTPS")));
}

TEST_F(Registration, ADelegatedChallengeIsWrittenOnlyWhereTheCallerIsGranted) {
  Agent refused = NewAgent();
  const std::string foreign = UniqueLabel() + ".manual.test";
  UpdateAsOwner({"add _acme-challenge." + refused.host + ". 1 CNAME " + foreign + "."});
  ExpectCleanFailure(refused, foreign);

  // The host's records are its owner's to write, but the challenge needs no hand.
  Agent agent = NewAgent(other, "knot.test");
  const std::string target = UniqueLabel() + "." + UsualZone();
  Ok(admin, "POST", "/admin/grants", {{"subtree", target}, {"provider_id", other.id}});
  UpdateAsOwner({"add _acme-challenge." + agent.host + ". 1 CNAME " + target + "."});
  Submit(agent);
  EXPECT_EQ(Await(agent)["waiting_for"], "dns_records");
  EXPECT_THAT(Dig(target, "TXT"), IsEmpty());
}

TEST_F(Registration, OfRequestsThatRaceForANameOneWins) {
  const Agent agent = NewAgent();
  std::atomic<int> accepted = 0;
  std::atomic<int> refused = 0;
  async::All(std::vector<std::function<void()>>(8, [&] {
    const Reply reply = Call(provider, "POST", "/register", agent.request);
    accepted += reply.status == 202 ? 1 : 0;
    refused += Refused(reply, 409, "is taken") ? 1 : 0;
  }));
  EXPECT_EQ(accepted, 1);
  EXPECT_EQ(refused, 7);
}

TEST_F(Registration, ARepeatWithItsIdempotencyKeyLeavesOneCertificateAndOneEntry) {
  Agent agent = NewAgent();
  const auto send = [&](const Json& request) {
    return Call(provider, "POST", "/register", request, {{"Idempotency-Key", "k1"}});
  };
  agent.id = send(agent.request).body["registration_id"];
  EXPECT_EQ(send(agent.request).body["registration_id"], agent.id);
  Await(agent);
  EXPECT_EQ(send(agent.request).body["state"], "ACTIVE");
  EXPECT_TRUE(Refused(send(NewAgent().request), 409, "Idempotency-Key"));
  EXPECT_EQ(Sql("SELECT count(*) FROM ca_certificates WHERE owner IS NOT NULL"), "1");
  EXPECT_THAT(LoggedStates(agent), ElementsAre("registered"));
}

TEST_F(Registration, ManyAtOnceOnTwoInstancesAreEachSealedOnce) {
  AddInstance();
  std::vector<Agent> agents;
  for (int i = 0; i < 24; ++i)
    Submit(agents.emplace_back(NewAgent(i % 3 == 0 ? "coredns.test" : "knot.test")));
  for (const Agent& agent : agents) EXPECT_THAT(LoggedStates(agent), ElementsAre("registered"));
  EXPECT_EQ(Sql("SELECT count(*) FROM ca_certificates WHERE owner IS NOT NULL"), "24");
  EXPECT_EQ(Sql("SELECT count(DISTINCT ra_id) FROM ra_history"), "2");
}

TEST_F(Registration, AnOutageIsShownAndOutlastedAcrossARestart) {
  Agent agent = NewAgent();
  const std::string primary = OnBind() ? "bind" : "knot";
  Testnet::Shared().Control("stop", primary);
  Submit(agent);
  AwaitWaiting(agent, "dns");
  EXPECT_THAT(Download(environment["ANS_INTERNAL_URL"] + "/metrics"),
              HasSubstr(R"(ans_registrations_waiting{for="dns"} 1)"));
  Restart([&] { Testnet::Shared().Control("start", primary); });
  Advance(1min);
  EXPECT_EQ(Await(agent)["state"], "ACTIVE");
}

TEST_F(Registration, TheHistoryHasEveryMilestoneWithInstanceAndCaller) {
  Agent agent = NewAgent();
  Activate(agent);
  std::vector<std::string> events;
  for (std::string cursor = "0"; !cursor.empty();) {
    const Json page = Ok(provider, "GET", agent.path() + "/history?limit=4&cursor=" + cursor);
    for (const Json& step : page["history"]) {
      EXPECT_EQ(step["ra_id"], "ra-testnet-1");
      EXPECT_EQ(step["caller"],
                events.empty() ? "provider:PID-ONE/" + provider.key.substr(0, 16) : "system");
      events.push_back(step["event"]);
    }
    cursor = page["next_cursor"].is_null() ? "" : page["next_cursor"];
  }
  EXPECT_THAT(events, ElementsAre("submitted", "organization_checked", "schemas_verified",
                                  "domain_validated", "validated", "server_certificate_issued",
                                  "identity_certificate_issued", "issued", "records_seen",
                                  "entry_sealed", "sealed"));
}

TEST_F(Registration, AProviderSeesOnlyItsOwnUnderEitherName) {
  Agent agent = NewAgent();
  Agent pending = NewAgent("manual.test");
  const Json status = Activate(agent);
  Submit(pending);
  for (const std::string& name :
       {agent.id, agent.name(), "ANS://" + status["short_name"].get<std::string>().substr(6)}) {
    const std::string path = "/registrations/" + PercentEncode(name);
    EXPECT_EQ(Ok(provider, "GET", path)["registration_id"], agent.id);
    EXPECT_EQ(Public("/registration/" + PercentEncode(name))["attestation"]["ans_name"],
              agent.name());
    for (const char* tail : {"", "/certificates", "/history"})
      EXPECT_EQ(Call(other, "GET", path + tail).status, 404);
    EXPECT_EQ(Call(other, "DELETE", path).status, 404);
  }
  EXPECT_THAT(Ok(other, "GET", "/registrations?provider_id=PID-ONE")["registrations"], IsEmpty());
  EXPECT_EQ(Call({}, "GET", public_url + "/registration/" + pending.id).status, 404);
  EXPECT_TRUE(
      Refused(Call(provider, "GET", pending.path() + "/certificates"), 409, "PENDING_VALIDATION"));

  const Json first = Ok(provider, "GET", "/registrations?limit=1");
  const Json second = Ok(
      provider, "GET", "/registrations?limit=1&cursor=" + first["next_cursor"].get<std::string>());
  EXPECT_EQ(first["registrations"][0]["registration_id"], agent.id);
  EXPECT_EQ(second["registrations"][0]["registration_id"], pending.id);
  EXPECT_TRUE(second["next_cursor"].is_null());
  EXPECT_EQ(Ok(provider, "GET", "/registrations?state=active")["registrations"].size(), 1);
  EXPECT_EQ(
      Ok(provider, "GET", "/registrations?fqdn=" + pending.host + ".")["registrations"].size(), 1);
}

TEST_F(Registration, AnEntryThatTheLogRefusesUndoesEverything) {
  // Only the log's role seals, so without it the event can be damaged on its way.
  Restart({}, "ra");
  Agent agent = NewAgent();
  Submit(agent);
  AwaitState(agent, "PENDING_SEAL");
  Sql("UPDATE ra_outbox SET event = replace(event, 'Support', 'Another')");
  AddInstance("log");
  EXPECT_EQ(Await(agent)["failure"]["code"], "REFUSED_BY_LOG");
  EXPECT_TRUE(Eventually([&] { return RecordsOf(agent.host).empty(); }));
  EXPECT_EQ(OcspStatus(*this, Sql("SELECT chain FROM ra_certificates WHERE kind = 'identity'")),
            "revoked: cessationOfOperation");
  EXPECT_THAT(LoggedStates(agent), IsEmpty());
}

}  // namespace
}  // namespace ans::test
