#include "certs/jws.h"
#include "cmd/ansd/server.h"
#include "ra/lifecycle/transaction.h"
#include "tests/harness/judges.h"
#include "tests/harness/registry.h"

namespace ans::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;
using testing::SizeIs;

class Ending : public testing::Test, public Registry {
 protected:
  bool RecordsGo(const Agent& agent) {
    return Eventually([&] { return RecordsOf(agent.host).empty(); });
  }
  // As the monitor does once a quorum agrees.
  void Suspend(const Agent& agent) {
    const ra::Context& context = server().registry().context();
    const auto which =
        Must(context.database.Read([&](db::Tx& tx) { return ra::LoadRegistration(tx, agent.id); }));
    Must(ra::Change(context, which, ra::kSystem,
                    [](ra::Transaction& change, ra::Registration& registration) {
                      return change.Fire(registration, ra::Event::kIntegrityFailed,
                                         {"INTEGRITY_FAILURE", "a test"});
                    }));
  }

  Agent agent_ = NewAgent();
};

TEST_F(Ending, ASignedRevocationTakesEffectEverywhereAndCanBeRepeated) {
  Activate(agent_);
  const Json chains = Certificates(agent_);
  EXPECT_EQ(OcspStatus(*this, chains["identity_certificate"]), "good");

  const Reply reply = Revoke(agent_);
  ASSERT_EQ(reply.body["state"], "REVOKED") << reply.body;
  EXPECT_EQ(OcspStatus(*this, chains["identity_certificate"]), "revoked: cessationOfOperation");
  const Json badge = Badge(agent_);
  EXPECT_EQ(badge["status_proof"]["data"]["status"], "REVOKED");
  EXPECT_TRUE(Eventually([&] {
    return VerifyIdentity(*this, chains["identity_certificate"]) == "certificate revoked";
  }));
  EXPECT_TRUE(RecordsGo(agent_));
  EXPECT_TRUE(Eventually([&] { return AcmeStatus(chains["server_certificate"]) == "Revoked"; }));

  EXPECT_EQ(Revoke(agent_).status, 200);
  EXPECT_THAT(LoggedStates(agent_), ElementsAre("registered", "revoked"));
  const Json item = Public("/v1/events")["events"].back();
  EXPECT_EQ(item["meta"]["revocation_reason"], "DECOMMISSIONED");
  EXPECT_THAT(Badge(agent_).dump(), testing::Not(HasSubstr("being retired")));
  EXPECT_TRUE(Refused(Call(provider, "POST", "/register", agent_.request), 409, "is taken"));

  Agent reuse = NewAgent(agent_.host, "2.0.0");
  reuse.request.erase("server_certificate_csr");
  reuse.request["server_certificate"] = chains["server_certificate"];
  EXPECT_TRUE(Refused(Call(provider, "POST", "/register", reuse.request), 400, "revoked it"));
}

TEST_F(Ending, WithoutTheRightSignatureNothingChanges) {
  Activate(agent_);
  const certs::PrivateKey theirs = NewKey();
  const certs::PrivateKey retired = NewKey();
  Ok(other, "POST", "/provider/signing-keys",
     {{"kid", "k"}, {"public_key_pem", theirs.public_key().pem()}});
  Ok(provider, "POST", "/provider/signing-keys",
     {{"kid", "old"}, {"public_key_pem", retired.public_key().pem()}});
  Ok(provider, "DELETE", "/provider/signing-keys/old");

  const Json request{{"ans_name", agent_.name()}, {"reason_code", "KEY_COMPROMISE"}};
  const auto send = [&](const Account& as, const std::string& signature) {
    return Call(as, "POST", "/revoke", request, {{"X-Signature", signature}});
  };
  EXPECT_TRUE(Refused(Call(provider, "POST", "/revoke", request), 401, "X-Signature"));
  EXPECT_TRUE(Refused(send(provider, "nonsense"), 400, "X-Signature"));
  EXPECT_TRUE(Refused(
      send(provider, Must(certs::SignDetached(agent_.identity_key, {}, {{"other", "body"}}))), 403,
      "X-Signature"));
  EXPECT_TRUE(Refused(Revoke(agent_, &agent_.server_key), 403, "X-Signature"));
  EXPECT_TRUE(Refused(Revoke(agent_, &theirs, "k"), 403, "X-Signature"));
  EXPECT_TRUE(Refused(Revoke(agent_, &retired, "old"), 403, "retired"));
  EXPECT_EQ(send(other, Must(certs::SignDetached(agent_.identity_key, {}, request))).status, 404);
  EXPECT_THAT(LoggedStates(agent_), ElementsAre("registered"));

  const certs::PrivateKey ours = NewKey();
  const Json key{{"kid", "old"}, {"public_key_pem", ours.public_key().pem()}};
  EXPECT_TRUE(Refused(Call(provider, "POST", "/provider/signing-keys", key), 409, "retired"));
  Ok(provider, "POST", "/provider/signing-keys",
     {{"kid", "k"}, {"public_key_pem", ours.public_key().pem()}});
  EXPECT_EQ(Revoke(agent_, &ours, "k").body["state"], "REVOKED");
  EXPECT_THAT(Ok(provider, "GET", agent_.path() + "/history").dump(),
              HasSubstr("signed by the signing key k"));
}

TEST_F(Ending, AnOperatorsRevocationNeedsNoSignatureAndWaitsForNobody) {
  Activate(agent_);
  const Json chains = Certificates(agent_);
  Testnet::Shared().Control("stop", "knot");
  const Reply reply = Call(admin, "POST", "/revoke",
                           {{"ans_name", agent_.name()}, {"reason_code", "key-compromise"}});
  EXPECT_EQ(reply.status, 200);
  EXPECT_EQ(OcspStatus(*this, chains["identity_certificate"]), "revoked: keyCompromise");
  EXPECT_THAT(LoggedStates(agent_), ElementsAre("registered", "revoked"));
  Testnet::Shared().Control("start", "knot");
  Ok(admin, "POST", "/admin/jobs/retry");
  EXPECT_TRUE(RecordsGo(agent_));
}

TEST_F(Ending, TheBadgeWarnsThenFailsAndTheAgentExpires) {
  Activate(agent_);
  EXPECT_THAT(Badge(agent_)["warnings"], IsEmpty());
  Advance(80 * 24h);
  EXPECT_EQ(Badge(agent_)["attestation"]["status"], "VERIFIED");
  EXPECT_THAT(Badge(agent_)["warnings"], SizeIs(1));
  EXPECT_EQ(Await(agent_)["certificates"]["identity"]["renewal_due"], true);

  Restart([&] { clock.Advance(10 * 24h); });
  EXPECT_EQ(Badge(agent_)["status_proof"]["data"]["status"], "EXPIRED");
  AwaitState(agent_, "EXPIRED");
  EXPECT_TRUE(RecordsGo(agent_));
  EXPECT_THAT(LoggedStates(agent_), ElementsAre("registered", "expired"));
  EXPECT_TRUE(Refused(Revoke(agent_), 409, "EXPIRED"));
}

TEST_F(Ending, AnExpiredServerCertificateFailsTheBadgeUntilItIsRenewed) {
  agent_.request.erase("server_certificate_csr");
  agent_.request["server_certificate"] = BuyCertificate(agent_.server_key.pem(), agent_.host, 2);
  Activate(agent_);
  EXPECT_EQ(Dig("_443._tcp." + agent_.host, "TLSA"), TlsaOf(agent_.request["server_certificate"]));
  Advance(48h - 2min);
  const Json proof = Badge(agent_)["status_proof"]["data"];
  EXPECT_EQ(proof["status"], "VERIFIED");
  EXPECT_LE(proof["exp"].get<int>() - proof["iat"].get<int>(), 120)
      << "no proof outlives the certificate";
  Advance(2min);
  EXPECT_EQ(Badge(agent_)["attestation"]["status"], "EXPIRED");
  EXPECT_TRUE(Refused(Call(provider, "POST", "/register", NewVersion(agent_, "1.1.0").request), 400,
                      "to inherit"));

  Ok(provider, "POST", "/renew",
     {{"ans_name", agent_.name()},
      {"server_certificate_csr", NewCsr(agent_.server_key, agent_.host)}});
  Await(agent_);
  EXPECT_EQ(Badge(agent_)["attestation"]["status"], "VERIFIED");
}

TEST_F(Ending, ADeprecatedOrSuspendedAgentExpiresToo) {
  Agent suspended = NewAgent();
  Activate(agent_);
  Activate(suspended);
  Advance(89 * 24h);
  Agent second = NewVersion(agent_, "1.1.0");
  Activate(second);
  Suspend(suspended);
  Advance(30 * 24h);
  AwaitState(agent_, "EXPIRED");
  AwaitState(suspended, "EXPIRED");
  EXPECT_THAT(LoggedStates(agent_), ElementsAre("registered", "deprecated", "expired"));
}

TEST_F(Ending, ASuspendedAgentIsRevokedByItsOwnerASuccessorOrTime) {
  std::vector<Agent> agents{NewAgent(), NewAgent(), NewAgent()};
  for (Agent& agent : agents) {
    Activate(agent);
    Suspend(agent);
    EXPECT_EQ(OcspStatus(*this, Certificates(agent)["identity_certificate"]),
              "revoked: certificateHold");
  }
  Revoke(agents[0]);
  Agent successor = NewVersion(agents[1], "1.0.1");
  Activate(successor);
  agents[2].request["agent_card_payload"]["name"] = "Not what was sealed";
  PublishCard(agents[2]);
  Advance(7 * 24h);
  const std::vector<std::string> reasons{"cessationOfOperation", "superseded",
                                         "privilegeWithdrawn"};
  for (std::size_t i = 0; i < agents.size(); ++i) {
    AwaitState(agents[i], "REVOKED");
    EXPECT_THAT(OcspStatus(*this, Certificates(agents[i])["identity_certificate"]),
                testing::AnyOf("revoked: " + reasons[i], i == 2 ? "revoked: (UNKNOWN)" : ""));
    EXPECT_THAT(LoggedStates(agents[i]), ElementsAre("registered", "suspended", "revoked"));
  }
}

// A registration is held in one of the first three states, then cancelled or left to time out.
class GivingUp : public Ending,
                 public testing::WithParamInterface<std::tuple<std::string, bool>> {};
INSTANTIATE_TEST_SUITE_P(Early, GivingUp,
                         testing::Combine(testing::Values("PENDING_VALIDATION", "PENDING_CERTS",
                                                          "PENDING_DNS"),
                                          testing::Bool()));

TEST_P(GivingUp, UndoesCertificatesSealsNothingAndFreesTheName) {
  const auto& [state, cancel] = GetParam();
  Agent first = NewAgent("manual.test");
  Activate(first);
  Agent agent = NewAgent(first.host, "2.0.0");
  if (state == "PENDING_CERTS") agent.request.erase("identity_certificate_csr");
  Submit(agent);
  Json status = Await(agent);
  if (state != "PENDING_VALIDATION") status = PublishAndCheck(agent, status);
  ASSERT_EQ(status["state"], state);
  EXPECT_TRUE(Refused(
      Call(admin, "POST", "/revoke", {{"ans_name", agent.id}, {"reason_code", "SUPERSEDED"}}), 409,
      state));

  if (cancel) {
    EXPECT_EQ(Ok(provider, "DELETE", agent.path())["state"], "REVOKED");
    EXPECT_EQ(Call(provider, "DELETE", agent.path()).status, 200);
  } else {
    Restart([&] { clock.Advance(72h); });
    EXPECT_EQ(AwaitState(agent, "FAILED")["failure"]["code"], "TIMED_OUT");
  }
  const std::string chain =
      "SELECT chain FROM ra_certificates WHERE registration_id = '" + agent.id + "' AND kind = ";
  if (state != "PENDING_VALIDATION") {
    EXPECT_TRUE(Eventually([&] { return AcmeStatus(Sql(chain + "'server'")) == "Revoked"; }));
  }
  if (state == "PENDING_DNS") {
    EXPECT_EQ(OcspStatus(*this, Sql(chain + "'identity'")), "revoked: cessationOfOperation");
  }
  EXPECT_TRUE(Eventually([&] {
    return Sql("SELECT count(*) FROM acme_orders") == "0" &&
           Sql("SELECT count(*) FROM base_jobs WHERE kind = 'ra.order'") == "0";
  })) << "no further order is placed";
  EXPECT_THAT(LoggedStates(agent), IsEmpty());
  Agent again = NewVersion(first, "2.0.0");
  Activate(again);
}

}  // namespace
}  // namespace ans::test
