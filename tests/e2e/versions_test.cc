#include "base/digest.h"
#include "tests/harness/judges.h"
#include "tests/harness/registry.h"

namespace ans::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;
using testing::SizeIs;

class Versions : public testing::Test, public Registry {
 protected:
  Versions() { Activate(first_); }
  std::string StateOf(const Agent& agent) { return Ok(provider, "GET", agent.path())["state"]; }

  Agent first_ = NewAgent();
};

TEST_F(Versions, ABumpInheritsDeprecatesAndAfterTheGracePeriodRevokes) {
  Agent second = NewVersion(first_, "1.0.1");
  Activate(second);
  EXPECT_EQ(StateOf(first_), "DEPRECATED");
  EXPECT_EQ(Badge(first_)["attestation"]["status"], "DEPRECATED");
  const Json old = Certificates(first_);
  EXPECT_EQ(Certificates(second)["server_certificate"], old["server_certificate"]);
  EXPECT_THAT(Ok(provider, "GET", second.path() + "/history").dump(),
              HasSubstr("domain_validated"));
  EXPECT_TRUE(Eventually([&] { return Dig("_ans-badge." + first_.host, "TXT").size() == 2; }));

  Restart();
  Advance(47h);
  EXPECT_EQ(OcspStatus(*this, old["identity_certificate"]), "good");
  Advance(1h);
  AwaitState(first_, "REVOKED");
  EXPECT_EQ(OcspStatus(*this, old["identity_certificate"]), "revoked: superseded");
  EXPECT_TRUE(Eventually([&] { return RecordsOf(first_.host).size() == 6; }));
  EXPECT_THAT(Dig("_ra-badge." + first_.host, "TXT"), ElementsAre(HasSubstr(second.id)));
  EXPECT_THAT(LoggedStates(first_), ElementsAre("registered", "deprecated", "revoked"));

  // The shared certificate goes only with its last user.
  EXPECT_EQ(AcmeStatus(old["server_certificate"]), "Valid");
  Revoke(second);
  EXPECT_TRUE(Eventually([&] { return AcmeStatus(old["server_certificate"]) == "Revoked"; }));
}

TEST_F(Versions, TheIdentityCsrMayComeLater) {
  Agent second = NewVersion(first_, "2.0.0");
  const Json csr{{"identity_certificate_csr", second.request["identity_certificate_csr"]}};
  second.request.erase("identity_certificate_csr");
  Submit(second);
  EXPECT_EQ(Await(second)["waiting_for"], "identity_csr");
  EXPECT_EQ(StateOf(first_), "ACTIVE");

  const std::string path = second.path() + "/identity-csr";
  EXPECT_TRUE(Refused(Call(provider, "POST", path,
                           {{"identity_certificate_csr", NewCsr(NewKey(), "else.knot.test")}}),
                      400, "else.knot.test"));
  Ok(provider, "POST", path, csr);
  EXPECT_EQ(Await(second)["state"], "ACTIVE");
  EXPECT_TRUE(Refused(
      Call(provider, "POST", path, {{"identity_certificate_csr", NewCsr(NewKey(), first_.host)}}),
      409, "ACTIVE"));
}

TEST_F(Versions, AFailedBumpChangesNothing) {
  const auto records = RecordsOf(first_.host);
  Agent second = NewVersion(first_, "1.1.0");
  second.request["agent_card_payload"]["protocolExtensions"]["a2a"]["hash"] =
      FormatDigest(Sha256(""));
  Submit(second);
  EXPECT_EQ(Await(second)["state"], "FAILED");
  EXPECT_EQ(StateOf(first_), "ACTIVE");
  EXPECT_EQ(RecordsOf(first_.host), records);
  EXPECT_THAT(LoggedStates(first_), ElementsAre("registered"));
}

TEST_F(Versions, OnlyRiseWithinAChannelAndEachChannelLivesAlone) {
  Agent tenth = NewVersion(first_, "1.10.0");
  Activate(tenth);
  EXPECT_TRUE(Refused(Call(provider, "POST", "/register", NewVersion(first_, "1.9.0").request), 409,
                      "higher than v1.10.0"));
  EXPECT_TRUE(Refused(Call(provider, "POST", "/register", NewVersion(first_, "1.0.0").request), 409,
                      "is taken"));

  std::vector<Agent> betas{NewVersion(first_, "0.9.0"), NewVersion(first_, "2.0.0")};
  for (Agent& beta : betas) {
    beta.request["agent_card_payload"]["releaseChannel"] = "beta";
    Activate(beta);
  }
  EXPECT_EQ(StateOf(betas[0]), "DEPRECATED");
  EXPECT_EQ(StateOf(tenth), "ACTIVE");
}

TEST_F(Versions, ALowerOneThatFinishesLastGivesWayAtOnce) {
  Agent slow = NewVersion(first_, "1.1.0");
  const Json csr{{"identity_certificate_csr", slow.request["identity_certificate_csr"]}};
  slow.request.erase("identity_certificate_csr");
  Submit(slow);
  Agent quick = NewVersion(first_, "1.2.0");
  Activate(quick);
  Ok(provider, "POST", slow.path() + "/identity-csr", csr);
  EXPECT_THAT(LoggedStates(slow), ElementsAre("registered", "deprecated"));
  EXPECT_EQ(StateOf(quick), "ACTIVE");
}

TEST_F(Versions, BumpsThatRaceLeaveTheHighestActive) {
  AddInstance();
  std::vector<Agent> bumps;
  for (int minor = 1; minor <= 6; ++minor)
    bumps.push_back(NewVersion(first_, "1." + std::to_string(minor) + ".0"));
  for (Agent& bump : bumps) Submit(bump);
  for (const Agent& bump : bumps) Await(bump);
  const Json active = Ok(provider, "GET", "/registrations?state=ACTIVE")["registrations"];
  ASSERT_THAT(active, SizeIs(1));
  EXPECT_EQ(active[0]["version"], "v1.6.0");
  EXPECT_THAT(Dig("_acme-challenge." + first_.host, "TXT"), IsEmpty());
}

TEST_F(Versions, AnUnsealedOneHidesNothingAndARevocationWaitsForItsSeal) {
  Restart({}, "ra");
  Agent second = NewVersion(first_, "1.1.0");
  Submit(second);
  AwaitState(second, "PENDING_SEAL");
  EXPECT_EQ(StateOf(first_), "ACTIVE");
  EXPECT_THAT(Dig("_ans-badge." + first_.host, "TXT"), ElementsAre(HasSubstr(first_.id)));
  EXPECT_TRUE(Refused(Call(provider, "DELETE", second.path()), 409, "PENDING_SEAL"));
  EXPECT_EQ(Revoke(second).body["state"], "PENDING_SEAL");

  AddInstance("log");
  EXPECT_THAT(LoggedStates(second), ElementsAre("registered", "revoked"));
  EXPECT_EQ(StateOf(first_), "ACTIVE");
}

TEST_F(Versions, ADeprecatedOneCanBeRevokedButNotRenewed) {
  Agent second = NewVersion(first_, "1.1.0");
  Activate(second);
  const Json renewal{{"ans_name", first_.name()},
                     {"identity_certificate_csr", NewCsr(NewKey(), first_.host)}};
  EXPECT_TRUE(Refused(Call(provider, "POST", "/renew", renewal), 409, "DEPRECATED"));
  EXPECT_EQ(Revoke(first_).body["state"], "REVOKED");
  EXPECT_TRUE(Eventually([&] { return RecordsOf(first_.host).size() == 6; }));
}

}  // namespace
}  // namespace ans::test
