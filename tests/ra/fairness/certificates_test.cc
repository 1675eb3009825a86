// What a public CA refuses, delays or hands out costs an agent no more than it must.
#include "base/os/file.h"
#include "certs/chain.h"
#include "tests/ra/fairness/fixture.h"

namespace ans::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;
using testing::SizeIs;

class PublicCa : public Crowded {
 protected:
  void AnswerOrders(int status, const std::string& problem, const std::string& retry_after = "") {
    Inject("/order-plz", [=](const Forward&) {
      http::Response response = Problem(status, problem);
      if (!retry_after.empty()) response.headers.Set("Retry-After", retry_after);
      return response;
    });
  }
  void RenewBoth(const Agent& agent) {
    Ok(agent.owner, "POST", "/renew",
       {{"ans_name", agent.name()},
        {"identity_certificate_csr", NewCsr(NewKey(), agent.host)},
        {"server_certificate_csr", NewCsr(NewKey(), agent.host)}});
  }
  Json AwaitRenewal(const Agent& agent, const std::string& field, const Json& value) {
    Json status;
    EXPECT_TRUE(Eventually([&] {
      status = Ok(agent.owner, "GET", agent.path());
      return status["renewal"][field] == value;
    })) << status;
    return status;
  }
  void ExpectNothingAmiss() {
    EXPECT_TRUE(
        Eventually([&] { return Sql("SELECT 1 FROM base_jobs WHERE kind = 'ra.order'").empty(); }));
    const ProcessOutput check = Ansctl({"admin", "check"});
    EXPECT_EQ(check.exit_code, 0) << check.out;
  }

  void RegisterWithAnsctl(std::vector<std::string> more = {}) {
    more.insert(more.begin(),
                {"register", "--fqdn", agent_.host, "--capability", "support", "--version", "1.0.0",
                 "--card", dir.Write("card.json", agent_.request["agent_card_payload"].dump()),
                 "--out", dir.path() / "bot"});
    const ProcessOutput output = Ansctl(more);
    ASSERT_EQ(output.exit_code, 0) << output.err;
    agent_.id = Must(ParseJson(File("registration.json")))["registration_id"];
  }
  void MakeDue(const std::string& kind) {
    Sql("UPDATE ra_certificates SET renew_after = not_before WHERE kind = '" + kind + "'");
  }
  ProcessOutput RenewIfDue(const std::string& timeout = "50s") {
    return Ansctl({"renew", "--dir", dir.path() / "bot", "--if-due", "--timeout", timeout});
  }
  std::string File(const std::string& name) { return Must(ReadFile(dir.path() / "bot" / name)); }

  Agent agent_ = NewAgent();
};

TEST_F(PublicCa, ThatRefusesAnOrderOrItsCsrLeavesTheIdentityRenewed) {
  Activate(agent_);
  for (const char* step : {"/order-plz", "/finalize-order"}) {
    const Json old = Certificates(agent_);
    Inject(step, [](const Forward&) { return Problem(400, "rejectedIdentifier"); });
    RenewBoth(agent_);
    EXPECT_EQ(AwaitRenewal(agent_, "state", "FAILED")["renewal"]["identity_renewed"], true);
    const Json fresh = Certificates(agent_);
    EXPECT_NE(fresh["identity_certificate"], old["identity_certificate"]);
    EXPECT_EQ(fresh["server_certificate"], old["server_certificate"]);
    ExpectNothingAmiss();
    EXPECT_EQ(OcspStatus(*this, fresh["identity_certificate"]), "good");
  }
  EXPECT_THAT(LoggedStates(agent_), ElementsAre("registered", "renewed", "renewed"));
}

TEST_F(PublicCa, ThatIsRateLimitedHoldsUpOnlyTheServerCertificateButTheTokenIsStillNeeded) {
  Agent agent = NewAgent("manual.test");
  Activate(agent);
  const Json old = Certificates(agent);
  AnswerOrders(429, "rateLimited", "3600");
  RenewBoth(agent);
  const Json asked = AwaitWaiting(agent, "dns_challenge");
  EXPECT_EQ(Certificates(agent), old);
  UpdateAsOwner({"add " + asked["dns_records"][0]["zone_line"].get<std::string>()});
  Ok(provider, "POST", agent.path() + "/check");
  EXPECT_EQ(AwaitRenewal(agent, "identity_renewed", true)["renewal"]["state"], "PENDING");
  EXPECT_NE(Certificates(agent)["identity_certificate"], old["identity_certificate"]);
}

TEST_F(PublicCa, AnsctlRenewsTheIdentityAndReportsARefusal) {
  RegisterWithAnsctl();
  const std::string old = File("identity.pem");
  MakeDue("identity");
  MakeDue("server");
  AnswerOrders(400, "rejectedIdentifier");
  const ProcessOutput output = RenewIfDue();
  EXPECT_NE(output.exit_code, 0);
  EXPECT_THAT(output.err, HasSubstr("identity certificate was renewed, but not the server"));
  EXPECT_NE(File("identity.pem"), old);
  EXPECT_EQ(Certificates(agent_)["identity_certificate"], File("identity.pem"));
}

TEST_F(PublicCa, AnsctlRenewsAnIdentityThatFallsDueDuringAnOutageAndTheRestAfterIt) {
  RegisterWithAnsctl();
  const Json old = Certificates(agent_);
  MakeDue("server");
  AnswerOrders(503, "serverInternal");
  EXPECT_THAT(RenewIfDue("1s").err, HasSubstr("not finished"));

  MakeDue("identity");
  ASSERT_TRUE(Eventually([&] {
    return RenewIfDue("2s").err.contains("identity certificate was renewed, but not the server");
  }));
  const std::string identity = File("identity.pem");
  EXPECT_NE(old["identity_certificate"], identity);

  Inject();
  Advance(10min);
  const ProcessOutput last = RenewIfDue();
  EXPECT_EQ(last.exit_code, 0) << last.err;
  EXPECT_NE(old["server_certificate"], File("server.pem"));
  EXPECT_EQ(File("identity.pem"), identity);
  ExpectNothingAmiss();
}

TEST_F(PublicCa, ACallersChainMayHaveSpareCertificatesInAnyOrder) {
  const std::string bought = BuyCertificate(agent_.server_key.pem(), agent_.host);
  const certs::Chain chain = Must(certs::ParseChain(bought));
  const std::string stranger = Output({"openssl", "req", "-x509", "-subj", "/CN=stranger", "-key",
                                       dir.Write("ca.key", NewKey().pem())});
  const std::string crossed = Output(
      {"openssl", "x509", "-CA", dir.Write("ca.pem", stranger), "-CAkey", dir.path() / "ca.key"},
      chain[1].pem());
  const std::string muddle = crossed + BuyCertificate(NewKey().pem(), "other.example") + stranger;
  RegisterWithAnsctl({"--server-certificate", dir.Write("own.pem", muddle + bought), "--server-key",
                      dir.Write("own.key", agent_.server_key.pem())});
  EXPECT_EQ(File("server.pem"), bought);

  const std::string next = BuyCertificate(NewKey().pem(), agent_.host);
  Ok(provider, "POST", "/v1/agents/" + agent_.id + "/certificates/server/renewal",
     {{"serverCertificatePEM", next}, {"serverCertificateChainPEM", muddle}});
  AwaitRenewal(agent_, "state", "DONE");
  EXPECT_EQ(Certificates(agent_)["server_certificate"], next);
}

TEST_F(PublicCa, WarningsAdviceAndMetricsFollowAShortLifetime) {
  const auto gauge = [&](const char* status, int count) {
    return Download(environment["ANS_INTERNAL_URL"] + "/metrics")
        .contains(fmt::format("ans_agent_certificates{{kind=\"server\",status=\"{}\"}} {}\n",
                              status, count));
  };
  Agent week = NewAgent();
  for (const auto& [agent, days] : {std::pair(&week, 6), std::pair(&agent_, 1)}) {
    agent->request.erase("server_certificate_csr");
    agent->request["server_certificate"] =
        BuyCertificate(agent->server_key.pem(), agent->host, days);
    Activate(*agent);
  }
  const auto status = [&](const Agent& agent) {
    return Public("/v1/agents/" + agent.id)["status"];
  };
  Advance(17h);
  EXPECT_EQ(Await(agent_)["certificates"]["server"]["renewal_due"], true);
  EXPECT_EQ(status(agent_), "ACTIVE");
  EXPECT_THAT(Badge(agent_)["warnings"], IsEmpty());
  EXPECT_TRUE(gauge("expiring", 0));

  Advance(2h);
  EXPECT_EQ(status(agent_), "WARNING");
  EXPECT_THAT(Badge(agent_)["warnings"], SizeIs(1));
  EXPECT_EQ(status(week), "ACTIVE");
  EXPECT_TRUE(gauge("expiring", 1) && gauge("expired", 0));

  Advance(4 * 24h);
  EXPECT_EQ(status(week), "WARNING");
  EXPECT_TRUE(gauge("expiring", 1) && gauge("expired", 1));
}

}  // namespace
}  // namespace ans::test
