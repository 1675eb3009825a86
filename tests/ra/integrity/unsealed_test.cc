#include "tests/monitor/fixture.h"

namespace ans::test {
namespace {

using testing::Not;

class UnsealedInput : public Watched {
 protected:
  // A version that puts its card at the live one's URL, and never sends its CSR.
  Agent StalledBump(const Agent& live, const std::string& version) {
    Agent bump = NewVersion(live, version);
    bump.request["agent_card_url"] = live.request["agent_card_url"];
    bump.request.erase("identity_certificate_csr");
    Submit(bump);
    AwaitWaiting(bump, "identity_csr");
    return bump;
  }
  // Has the owner of a manual zone publish a new server key's TLSA record, and no more.
  std::string PublishUnsealedKey(const Agent& live, Agent& bump) {
    bump = NewAgent(live.owner, live.host, "1.1.0");
    Submit(bump);
    Json status = Await(bump);
    while (status["state"] != "PENDING_DNS") status = PublishAndCheck(bump, status);
    const std::string record = fmt::format("_443._tcp.{}. 1 TLSA 3 1 1 {}", live.host,
                                           Hex(bump.server_key.public_key().sha256()));
    UpdateAsOwner({"add " + record});
    return record;
  }
  void Suspend(const Agent& agent) {
    SwapCard(agent);
    AccuseTwice(agent);
    AwaitState(agent, "SUSPENDED");
  }
  void Cancel(const Agent& bump) { Ok(bump.owner, "DELETE", bump.path()); }
  void Look(const Agent& agent) {
    Ok(agent.owner, "POST", agent.path() + "/check");
    Settle();
  }
};

TEST_F(UnsealedInput, PendingBumpsNeitherEndASuspensionNorStopItsPeriod) {
  const Agent agent = Live();
  Suspend(agent);
  for (int hour = 0; hour < 4; ++hour) {
    const Agent bump = StalledBump(agent, fmt::format("1.{}.0", hour + 1));
    Look(agent);
    ASSERT_EQ(StateOf(agent), "SUSPENDED");
    if (hour == 0) {
      EXPECT_THAT(Seen(agent), ElementsAre("agent_card MISMATCH"));
    }
    Pass(kRecheck);
    Cancel(bump);
  }
  EXPECT_THAT(LoggedStates(agent), ElementsAre("registered", "suspended", "revoked"));
}

TEST_F(UnsealedInput, APendingVersionsSchemaEndsNoSuspension) {
  const Agent agent = Live();
  const Json::json_pointer a2a("/agent_card_payload/protocolExtensions/a2a");
  Must(WriteFileAtomically(FileAt(agent.request[a2a]["schema"]), "{}"));
  AccuseTwice(agent, "schema");
  Agent bump = NewVersion(agent, "1.1.0");
  bump.request[a2a].update(
      {{"schema", agent.request[a2a]["schema"]}, {"hash", FormatDigest(Sha256("{}"))}});
  bump.request.erase("identity_certificate_csr");
  Submit(bump);
  AwaitWaiting(bump, "identity_csr");
  Look(agent);
  EXPECT_EQ(StateOf(agent), "SUSPENDED");
}

TEST_F(UnsealedInput, AnUnsealedKeysRecordEndsNoSuspensionWhilePendingOrLeftOver) {
  const Agent agent = Live("manual.test");
  Suspend(agent);
  Agent bump = agent;
  const std::string record = PublishUnsealedKey(agent, bump);
  PublishCard(agent);
  Look(agent);
  EXPECT_EQ(StateOf(agent), "SUSPENDED");
  EXPECT_THAT(Ok(agent.owner, "GET", agent.path() + "/history").dump(),
              HasSubstr("TLSA UNEXPECTED"));
  Cancel(bump);
  Look(agent);
  EXPECT_EQ(StateOf(agent), "SUSPENDED");

  UpdateAsOwner({"delete " + record});
  Look(agent);
  EXPECT_EQ(StateOf(agent), "ACTIVE");
  EXPECT_THAT(Ansctl({"admin", "check"}).out, Not(HasSubstr("UNSEALED_REINSTATEMENT")));
}

TEST_F(UnsealedInput, ACancelledVersionsRecordIsExcusedOnlyForADay) {
  const Agent agent = Live("manual.test");
  Agent bump = agent;
  PublishUnsealedKey(agent, bump);
  Cancel(bump);
  Pass(23h);
  AccuseTwice(agent, "TLSA");
  EXPECT_EQ(StateOf(agent), "ACTIVE");
  Pass(2h);
  AccuseTwice(agent, "TLSA");
  EXPECT_EQ(StateOf(agent), "SUSPENDED");
}

TEST_F(UnsealedInput, OneBumpAfterAnotherExcusesACardNoLongerThanOneWould) {
  const Agent agent = Live();
  for (int round = 1; round <= 2; ++round) {
    const Agent bump = StalledBump(agent, fmt::format("1.{}.0", round));
    AccuseTwice(agent);
    EXPECT_EQ(StateOf(agent), "ACTIVE");
    Pass(50h);
    Cancel(bump);
  }
  StalledBump(agent, "1.3.0");
  AccuseTwice(agent);
  EXPECT_EQ(StateOf(agent), "SUSPENDED");
}

TEST_F(UnsealedInput, AnOldFailureCostsAnHonestProviderNothing) {
  const Agent agent = Live();
  Cancel(StalledBump(agent, "1.1.0"));
  PublishCard(agent);
  Pass(120h);
  StalledBump(agent, "1.2.0");
  EXPECT_THAT(Seen(agent), ElementsAre("passed"));
}

TEST_F(UnsealedInput, TheCheckFindsAReinstatementThatAPendingVersionMayHaveCaused) {
  const Agent agent = Live();
  Suspend(agent);
  const Agent bump = StalledBump(agent, "1.1.0");
  PublishCard(agent);
  Look(agent);
  ASSERT_EQ(StateOf(agent), "ACTIVE");
  const auto faults = [&] { return Ansctl({"admin", "check"}).out; };
  EXPECT_THAT(faults(), HasSubstr("0 faults"));

  // What release 0.1.0 left: the same history but for this row, and the unsealed card.
  Sql("DELETE FROM ra_history WHERE event = 'seen_as_sealed'");
  PublishCard(bump);
  Look(agent);
  EXPECT_THAT(faults(), HasSubstr("UNSEALED_REINSTATEMENT  " + agent.id));
  PublishCard(agent);
  Look(agent);
  EXPECT_THAT(faults(), HasSubstr("0 faults"));
}

TEST_F(UnsealedInput, ResealingEndsNoSuspension) {
  const Agent agent = Live();
  Suspend(agent);
  const std::string key = Badge(agent)["attestation"]["producer_key_id"];
  Ok(admin, "DELETE", "/admin/log/producer-keys/" + key + "?reason=KEY_COMPROMISE");
  EXPECT_EQ(Ansctl({"admin", "reseal"}).exit_code, 0);
  Look(agent);
  EXPECT_THAT(LoggedStates(agent), ElementsAre("registered", "suspended", "suspended"));
  PublishCard(agent);
  Look(agent);
  EXPECT_EQ(StateOf(agent), "ACTIVE");
}

}  // namespace
}  // namespace ans::test
