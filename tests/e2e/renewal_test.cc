#include "cmd/config/config.h"
#include "tests/harness/judges.h"
#include "tests/harness/registry.h"

namespace ans::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;
using testing::IsSupersetOf;
using testing::SizeIs;

class Renewal : public testing::Test, public Registry {
 protected:
  // Long enough that only a jump of the clock gets past it.
  Renewal() : Registry([](cmd::Config& config) { config.ra.record_ttl = 3600; }) {
    Activate(agent_);
    old_ = Certificates(agent_);
  }

  Json Renew(const Agent& agent, const std::string& field, const std::string& value) {
    return Ok(provider, "POST", "/renew", {{"ans_name", agent.name()}, {field, value}});
  }
  Json PassTtl(const Agent& agent) {
    AwaitWaiting(agent, "dns_ttl");
    Advance(1h + 1s);
    return Await(agent);
  }
  std::vector<std::string> Tlsa() { return Dig("_443._tcp." + agent_.host, "TLSA"); }

  Agent agent_ = NewAgent();
  Json old_;
};

TEST_F(Renewal, TheReplacedIdentityStaysGoodForTheStatedOverlap) {
  const certs::PrivateKey key = NewKey();
  EXPECT_EQ(Renew(agent_, "identity_certificate_csr", NewCsr(key, agent_.host))["state"], "ACTIVE");
  const Json status = Await(agent_);
  ASSERT_EQ(status["renewal"]["state"], "DONE") << status;
  const Json fresh = Certificates(agent_);
  EXPECT_EQ(fresh["server_certificate"], old_["server_certificate"]);
  EXPECT_THAT(Output({"openssl", "x509", "-noout", "-pubkey"}, fresh["identity_certificate"]),
              key.public_key().pem());
  EXPECT_THAT(Badge(agent_)["attestation"]["attestations"]["identity_certificates"], SizeIs(2));
  EXPECT_EQ(Sql("SELECT count(*) FROM ra_history WHERE event = 'domain_validated'"), "2");

  const Time until = Must(ParseTime(
      status["certificates"]["identity"]["replaced"][0]["good_until"].get<std::string>()));
  Advance(until - clock.Now() - 1min);
  EXPECT_EQ(OcspStatus(*this, old_["identity_certificate"]), "good");
  Advance(2min);
  EXPECT_TRUE(Eventually([&] {
    return VerifyIdentity(*this, old_["identity_certificate"]) == "certificate revoked";
  }));
  EXPECT_EQ(VerifyIdentity(*this, fresh["identity_certificate"]), "OK");
  EXPECT_EQ(Revoke(agent_).status, 403) << "the old key no longer speaks for the agent";
  EXPECT_THAT(LoggedStates(agent_), ElementsAre("registered", "renewed"));
}

TEST_F(Renewal, ANewServerKeyIsHandedOutOnlyOnceCachesKnowIt) {
  Renew(agent_, "server_certificate_csr", NewCsr(NewKey(), agent_.host));
  AwaitWaiting(agent_, "dns_ttl");
  EXPECT_THAT(Tlsa(), SizeIs(4));
  Advance(58min);
  EXPECT_EQ(Certificates(agent_), old_);

  Advance(3min);
  ASSERT_EQ(Await(agent_)["renewal"]["state"], "DONE");
  const std::string fresh = Certificates(agent_)["server_certificate"];
  EXPECT_THAT(Tlsa(), IsSupersetOf(TlsaOf(fresh)));
  EXPECT_THAT(Tlsa(), IsSupersetOf(TlsaOf(old_["server_certificate"])));
  EXPECT_EQ(AcmeStatus(old_["server_certificate"]), "Valid");

  Advance(24h);
  EXPECT_TRUE(Eventually([&] { return Tlsa() == TlsaOf(fresh); }));
  EXPECT_TRUE(Eventually([&] { return AcmeStatus(old_["server_certificate"]) == "Revoked"; }));
  EXPECT_THAT(Dig("_acme-challenge." + agent_.host, "TXT"), IsEmpty());
}

TEST_F(Renewal, TheSameKeyKeepsItsKeyRecord) {
  const std::string key_record = Tlsa().back();
  Ok(provider, "POST", "/renew",
     {{"ans_name", "ans://v1.0.0." + agent_.host},
      {"identity_certificate_csr", NewCsr(agent_.identity_key, agent_.host)},
      {"server_certificate_csr", NewCsr(agent_.server_key, agent_.host)}});
  PassTtl(agent_);
  EXPECT_THAT(Tlsa(), ElementsAre(HasSubstr("3 0 1"), HasSubstr("3 0 1"), key_record));
  for (const auto& [kind, chain] : old_.items()) EXPECT_NE(Certificates(agent_)[kind], chain);
  EXPECT_THAT(LoggedStates(agent_), ElementsAre("registered", "renewed"));
}

TEST_F(Renewal, EveryVersionThatSharesTheCertificateSealsItsReplacement) {
  Agent second = NewVersion(agent_, "1.1.0");
  Agent beta = NewVersion(agent_, "2.0.0");
  beta.request["agent_card_payload"]["releaseChannel"] = "beta";
  Activate(second);
  Activate(beta);
  Renew(second, "server_certificate_csr", NewCsr(NewKey(), agent_.host));
  PassTtl(second);

  EXPECT_THAT(LoggedStates(agent_), ElementsAre("registered", "deprecated", "deprecated"));
  EXPECT_THAT(LoggedStates(beta), ElementsAre("registered", "renewed"));
  for (const Agent& version : {agent_, beta}) {
    EXPECT_EQ(Certificates(version)["server_certificate"],
              Certificates(second)["server_certificate"]);
    EXPECT_THAT(Badge(version)["attestation"]["attestations"]["server_certificates"], SizeIs(2));
  }
  EXPECT_EQ(Await(agent_)["state"], "DEPRECATED");
}

TEST_F(Renewal, ABumpWithANewServerKeyWaitsForCachesToo) {
  Agent second = NewAgent(agent_.host, "1.1.0");
  Submit(second);
  EXPECT_EQ(AwaitWaiting(second, "dns_ttl")["state"], "PENDING_DNS");
  EXPECT_EQ(PassTtl(second)["state"], "ACTIVE");
  EXPECT_THAT(Tlsa(), SizeIs(4));
}

TEST_F(Renewal, ACancelledOneLeavesTheAgentAsItWas) {
  const std::string csr = NewCsr(NewKey(), agent_.host);
  const Json first = Renew(agent_, "server_certificate_csr", csr)["renewal"];
  EXPECT_EQ(Renew(agent_, "server_certificate_csr", csr)["renewal"], first)
      << "a repeat is the same renewal";
  AwaitWaiting(agent_, "dns_ttl");
  const std::string unused = Sql("SELECT chain FROM ra_certificates WHERE role = 'next'");
  EXPECT_EQ(Ok(provider, "DELETE", agent_.path() + "/renewal")["renewal"]["failure"]["code"],
            "CANCELLED");

  EXPECT_TRUE(Eventually([&] { return Tlsa() == TlsaOf(old_["server_certificate"]); }));
  EXPECT_TRUE(Eventually([&] { return AcmeStatus(unused) == "Revoked"; }));
  EXPECT_EQ(Certificates(agent_), old_);
  EXPECT_THAT(LoggedStates(agent_), ElementsAre("registered"));
}

TEST_F(Renewal, WithoutControlOfTheDomainItTimesOut) {
  Ok(admin, "DELETE", "/admin/grants/" + UsualZone());
  Renew(agent_, "identity_certificate_csr", NewCsr(NewKey(), agent_.host));
  EXPECT_EQ(Await(agent_)["waiting_for"], "dns_challenge");
  Ok(provider, "POST", agent_.path() + "/check");
  Advance(72h + 1min);
  EXPECT_TRUE(
      Eventually([&] { return Await(agent_)["renewal"]["failure"]["code"] == "TIMED_OUT"; }));
  EXPECT_EQ(Certificates(agent_), old_);
  EXPECT_THAT(RecordsOf(agent_.host), SizeIs(6)) << "a live agent keeps the records that it has";
}

TEST_F(Renewal, AfterItsGrantEndsALiveAgentKeepsRecordsWhoseRewriteFailed) {
  Ok(admin, "DELETE", "/admin/grants/" + UsualZone());
  // As a failed update leaves them.
  Restart([&] {
    Output(
        {"psql", environment["ANS_DATABASE_URL"], "-c", "UPDATE dns_ledger SET state = 'writing'"});
  });
  Ok(provider, "POST", agent_.path() + "/check");
  EXPECT_TRUE(Eventually(
      [&] { return Sql("SELECT count(*) FROM dns_ledger WHERE state <> 'written'") == "0"; }));
  EXPECT_THAT(RecordsOf(agent_.host), SizeIs(6));
}

TEST_F(Renewal, TheStatusFollowsTheCasAdviceOnWhenToRenew) {
  if (environment["ANS_TESTNET_PEBBLE_BIN"] == "/usr/bin/pebble")
    GTEST_SKIP() << "Debian's Pebble has no renewal information";
  if (!environment["ANS_TESTNET_ACME"].ends_with("/dir"))
    GTEST_SKIP() << "step-ca has no renewal information";
  const auto server = [&] { return Ok(provider, "GET", agent_.path())["certificates"]["server"]; };
  EXPECT_EQ(server()["renewal_due"], false);
  const Json advice{
      {"suggestedWindow", {{"start", "2020-01-01T00:00:00Z"}, {"end", "2020-01-02T00:00:00Z"}}}};
  Output({"curl", "--silent", "--fail", "--noproxy", "*", "--cacert",
          environment["ANS_TESTNET_ACME_ROOTS"], "--data-binary", "@-",
          environment["ANS_TESTNET_ACME_ADMIN"] + "/set-renewal-info/"},
         Json{{"Certificate", old_["server_certificate"]}, {"ARIResponse", advice.dump()}}.dump());
  ASSERT_TRUE(Eventually(
      [&] { return Sql("SELECT count(*) FROM base_jobs WHERE leased_by IS NOT NULL") == "0"; }));
  Advance(25h);
  EXPECT_TRUE(Eventually([&] { return server()["renewal_due"] == true; }));
  EXPECT_THAT(server()["renew_after"].dump(), HasSubstr("2020-01-01T"));
}

TEST_F(Renewal, AnOwnCertificateCanReplaceAnOrderedOne) {
  const std::string bought = BuyCertificate(NewKey().pem(), agent_.host);
  Renew(agent_, "server_certificate", bought);
  PassTtl(agent_);
  EXPECT_EQ(Certificates(agent_)["server_certificate"], bought);
  EXPECT_TRUE(Refused(Call(provider, "POST", "/renew",
                           {{"ans_name", agent_.name()}, {"server_certificate", bought}}),
                      409, "in use"));
  EXPECT_TRUE(Refused(Call(provider, "POST", "/renew", {{"ans_name", agent_.name()}}), 400,
                      "needs identity_certificate_csr"));
  EXPECT_EQ(
      Call(other, "POST", "/renew", {{"ans_name", agent_.name()}, {"server_certificate", bought}})
          .status,
      404);
}

TEST_F(Renewal, TwoVersionsThatBringTheSameCertificateBothEndUpWithIt) {
  Agent beta = NewVersion(agent_, "2.0.0");
  beta.request["agent_card_payload"]["releaseChannel"] = "beta";
  Activate(beta);
  const std::string bought = BuyCertificate(NewKey().pem(), agent_.host);
  Renew(agent_, "server_certificate", bought);
  AwaitWaiting(agent_, "dns_ttl");
  Renew(beta, "server_certificate", bought);
  PassTtl(agent_);
  Advance(1min);
  for (const Agent& version : {agent_, beta}) {
    EXPECT_EQ(Await(version)["renewal"]["state"], "DONE");
    EXPECT_EQ(Certificates(version)["server_certificate"], bought);
    EXPECT_THAT(LoggedStates(version), ElementsAre("registered", "renewed"));
  }
}

}  // namespace
}  // namespace ans::test
