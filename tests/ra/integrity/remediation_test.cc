#include "tests/monitor/fixture.h"

namespace ans::test {
namespace {

class Remediation : public Watched {
 protected:
  Agent Suspended() {
    Agent agent = Live();
    SwapCard(agent);
    AccuseTwice(agent);
    AwaitState(agent, "SUSPENDED");
    return agent;
  }
  std::string History(const Agent& agent) {
    return Ok(agent.owner, "GET", agent.path() + "/history").dump();
  }
};

TEST_F(Remediation, ASwappedCardGoesThroughQuorumAndSuspensionToReinstatement) {
  const Agent agent = Live();
  const std::string chain = Certificates(agent)["identity_certificate"];
  const Json key =
      Must(ParseJson(Ansctl({"monitor", "key", "--dir", dir.path() / "monitor", "--json"}).out));
  ASSERT_EQ(Ansctl({"admin", "monitor", "enrol", "--name", "Example Watch", "--public-key",
                    key["public_key_file"]})
                .exit_code,
            0);
  EXPECT_THAT(Ansctl({"admin", "monitor", "list"}).out, HasSubstr("Example Watch"));
  EXPECT_EQ(RunOnce().exit_code, 0);

  SwapCard(agent);
  EXPECT_EQ(RunOnce().exit_code, 3);
  Settle();
  EXPECT_EQ(StateOf(agent), "ACTIVE");

  AddInstance("monitor");
  Pass(kCycle);
  AwaitState(agent, "SUSPENDED");
  EXPECT_EQ(OcspStatus(*this, chain), "revoked: certificateHold");
  EXPECT_EQ(Badge(agent)["status_proof"]["data"]["status"], "SUSPENDED");

  PublishCard(agent);
  Pass(kRecheck);
  EXPECT_EQ(StateOf(agent), "ACTIVE");
  EXPECT_EQ(OcspStatus(*this, chain), "good");
  EXPECT_EQ(Badge(agent)["status_proof"]["data"]["status"], "VERIFIED");
  EXPECT_THAT(LoggedStates(agent), ElementsAre("registered", "suspended", "reinstated"));
  EXPECT_THAT(Seen(agent), ElementsAre("passed"));
}

TEST_F(Remediation, AnAgentThatStaysWrongIsRevokedWhenThePeriodEnds) {
  const Agent agent = Suspended();
  Pass(kRecheck, 3);
  EXPECT_EQ(StateOf(agent), "SUSPENDED");
  Pass(kRecheck);
  EXPECT_THAT(LoggedStates(agent), ElementsAre("registered", "suspended", "revoked"));
}

TEST_F(Remediation, BeingDownThroughThePeriodRevokesNobody) {
  const Agent mended = Suspended();
  const Agent wrong = Suspended();
  Restart(
      [&] {
        PublishCard(mended);
        clock.Advance(48h);
      },
      "ra,log");
  Settle();
  EXPECT_EQ(StateOf(mended), "ACTIVE");
  EXPECT_EQ(StateOf(wrong), "SUSPENDED");
  Pass(kRecheck, 4);
  EXPECT_EQ(StateOf(wrong), "REVOKED");
}

TEST_F(Remediation, WhileOurNameServersOrTheSiteAreDownNoStateChanges) {
  const Agent suspended = Suspended();
  const Agent accused = Live();
  SwapCard(accused);
  Testnet::Shared().Control("stop", "web");
  AccuseTwice(accused);
  Pass(kRecheck, 5);
  Testnet::Shared().Control("start", "web");
  EXPECT_EQ(StateOf(accused), "ACTIVE");
  EXPECT_EQ(StateOf(suspended), "SUSPENDED");

  const Agent manual = Live("manual.test");
  Testnet::Shared().Control("stop", "knot");
  AccuseTwice(manual, "_ans");
  Testnet::Shared().Control("start", "knot");
  EXPECT_EQ(StateOf(manual), "ACTIVE");
}

TEST_F(Remediation, AQuorumIsDistinctEnrolledMonitorsThatAgreeWithinTheWindow) {
  const Agent agent = Live();
  SwapCard(agent);
  const auto early = Enrol();
  const auto retired = Enrol();
  const auto repeating = Enrol();
  Accuse(early, agent);
  Pass(2h);
  Accuse(retired, agent);
  Ok(admin, "DELETE", "/admin/monitors/" + retired.public_key().thumbprint());
  Accuse(repeating, agent);
  Accuse(repeating, agent);
  Accuse(early, agent, "_ans");
  Pass(2min);
  EXPECT_EQ(StateOf(agent), "ACTIVE");
  Accuse(early, agent);
  EXPECT_EQ(StateOf(agent), "SUSPENDED");

  PublishCard(agent);
  Ok(agent.owner, "POST", agent.path() + "/check");
  AwaitState(agent, "ACTIVE");
}

TEST_F(Remediation, AFalseQuorumChangesNothingThenOrLater) {
  const Agent agent = Live();
  AccuseTwice(agent);
  SwapCard(agent);
  Accuse(Enrol(), agent);
  EXPECT_THAT(LoggedStates(agent), ElementsAre("registered"));
}

TEST_F(Remediation, BadReportsAreRefusedWithTheirCause) {
  const Agent agent = Live();
  SwapCard(agent);
  const auto key = Enrol();
  const auto retired = Enrol();
  Ok(admin, "DELETE", "/admin/monitors/" + retired.public_key().thumbprint());
  const Json heard = Claim(Enrol(), agent, "agent_card");
  ASSERT_EQ(Post(heard).status, 202);
  const auto with = [&](const char* member, const Json& value) {
    return Claim(key, agent, "agent_card", {{member, value}});
  };
  const auto altered = [&](const char* member, const Json& value) {
    Json report = Claim(key, agent, "agent_card");
    report.merge_patch({{member, value}});
    return report;
  };
  const std::vector<std::tuple<Json, int, std::string>> cases{
      {altered("signature", nullptr), 401, "signature"},
      {altered("worker_id", "another"), 401, "signature"},
      {Claim(NewKey(), agent, "agent_card"), 401, "not an enrolled monitor"},
      {Claim(retired, agent, "agent_card"), 401, "not an enrolled monitor"},
      {heard, 409, "event_timestamp"},
      {with("event_timestamp", FormatTime(clock.Now() - 3h)), 400, "more than 2h ago"},
      {with("event_timestamp", FormatTime(clock.Now() + 1h)), 400, "in the future"},
      {with("registrar_id", "another"), 400, "registrar_id"},
      {with("event_type", "integrity_check_passed"), 400, "event_type"},
      {with("evidence", nullptr), 400, "evidence"},
      {with("evidence", {{"content_sha256", "x"}}), 400, "evidence.content_sha256"},
      {Claim(key, agent, "_ans", {{"evidence", {{"dns_answer", "AAAA"}}}}), 400, "dns_answer"},
      {Claim(key, agent, "MX"), 400, "check.record_type"},
      {with("fqdn", "other.knot.test"), 400, "fqdn"},
      {with("ans_name", "ans://v9.0.0." + agent.host), 404, "ans_name"},
      {with("padding", std::string(200'000, 'x')), 413, "bytes"},
  };
  for (const auto& [report, status, cause] : cases)
    EXPECT_TRUE(Refused(Post(report), status, cause));
  Settle();
  EXPECT_EQ(StateOf(agent), "ACTIVE");
  EXPECT_EQ(Sql("SELECT count(*) FROM ra_monitor_votes"), "1");
}

TEST_F(Remediation, AFloodFromOneMonitorIsLimitedAndSilencesNoOther) {
  const Agent agent = Live();
  SwapCard(agent);
  const auto flooder = Enrol();
  const auto honest = Enrol();
  const Json overheard = Claim(honest, agent, "schema");
  std::vector<Json> flood;
  while (flood.size() < 50) flood.push_back(Claim(flooder, agent, "agent_card"));
  std::set<int> statuses;
  for (const Json& report : flood) {
    statuses.insert(Post(report).status);
    Post(overheard);
  }
  EXPECT_THAT(statuses, ElementsAre(202, 429));
  EXPECT_EQ(Sql("SELECT count(*) FROM ra_monitor_votes"), "2");
  EXPECT_EQ(Sql("SELECT count(*) FROM base_jobs WHERE kind = 'ra.integrity'"), "0");
  Accuse(honest, agent);
  EXPECT_EQ(StateOf(agent), "SUSPENDED");
}

TEST_F(Remediation, RepeatsOfAMonitorsReportsNeverUseUpItsRate) {
  const Agent agent = Live();
  const auto key = Enrol();
  const Json by_short_name =
      Claim(key, agent, "schema", {{"ans_name", "ans://v1.0.0." + agent.host}});
  const Json of_nobody = Claim(key, agent, "schema", {{"ans_name", "ans://v9.0.0." + agent.host}});
  ASSERT_EQ(Post(by_short_name).status, 202);
  for (int repeat = 0; repeat < 30; ++repeat) {
    ASSERT_EQ(Post(by_short_name).status, 409);
    ASSERT_EQ(Post(of_nobody).status, 404);
  }
  Accuse(key, agent);
}

TEST_F(Remediation, OnlyOperatorsEnrolAndEachKeyOnlyOnce) {
  const Json body{{"name", "twice"}, {"public_key", Enrol().public_key().pem()}};
  EXPECT_EQ(Call(provider, "POST", "/admin/monitors", body).status, 403);
  EXPECT_TRUE(Refused(Call(admin, "POST", "/admin/monitors", body), 409, "public_key"));
  EXPECT_TRUE(Refused(Call(admin, "POST", "/admin/monitors", {{"name", "x"}, {"public_key", "x"}}),
                      400, "public_key"));
  EXPECT_THAT(Ansctl({"admin", "monitor", "retire", "nobody"}).err, HasSubstr("no monitor"));
}

TEST_F(Remediation, DriftInAManagedZoneIsRepairedAndLoggedButNotPunished) {
  const Agent agent = Live();
  const auto records = RecordsOf(agent.host);
  const auto first = Enrol();
  const auto second = Enrol();
  RemoveRecords(agent);
  // Both reports are in before the registry looks.
  Restart({}, "log");
  Post(Claim(first, agent, "_ans"));
  Post(Claim(second, agent, "_ans"));
  Restart({}, "ra,log");
  Settle();
  EXPECT_EQ(RecordsOf(agent.host), records);
  EXPECT_THAT(History(agent), HasSubstr("dns_drift_repaired"));
  EXPECT_THAT(Download(environment["ANS_INTERNAL_URL"] + "/metrics"),
              HasSubstr("ans_dns_records_repaired_total"));
  EXPECT_THAT(LoggedStates(agent), ElementsAre("registered"));
}

TEST_F(Remediation, AnAddedValueSuspendsUntilItsOwnerRemovesItEvenWithoutTheBadgeRecord) {
  const Agent agent = Live("manual.test");
  const std::string added = "_ans." + agent.host + ". 1 TXT \"v=ans1; url=https://evil.test/\"";
  UpdateAsOwner({"add " + added});
  AccuseTwice(agent, "_ans");
  EXPECT_EQ(StateOf(agent), "SUSPENDED");
  UpdateAsOwner({"delete " + added, "delete _ans-badge." + agent.host + "."});
  Pass(kRecheck);
  EXPECT_EQ(StateOf(agent), "ACTIVE");
}

TEST_F(Remediation, OnlyALastingLossOfTheDomainRevokesAllItsVersions) {
  const Agent old = Live("manual.test");
  Agent current = NewVersion(old, "1.1.0");
  Activate(current);
  const Agent returning = Live("manual.test");
  const Json status = Await(returning);
  RemoveRecords(old);
  RemoveRecords(returning);
  AddInstance("monitor", [](cmd::Config& config) { config.monitor.reports_per_second = 50; });
  Pass(kCycle);
  EXPECT_THAT(History(returning), HasSubstr("domain_missing"));
  Pass(kRecheck, 3);
  EXPECT_EQ(StateOf(current), "ACTIVE");

  PublishAndCheck(returning, status);
  Pass(kRecheck, 2);
  EXPECT_EQ(StateOf(returning), "ACTIVE");
  for (const Agent& version : {old, current}) {
    EXPECT_EQ(StateOf(version), "REVOKED");
    EXPECT_THAT(History(version), HasSubstr("DOMAIN_LOST"));
  }
}

}  // namespace
}  // namespace ans::test
