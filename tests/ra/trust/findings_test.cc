// Every entry states what holds when it is sealed.
#include "base/http/server.h"
#include "cmd/ansd/server.h"
#include "tests/harness/judges.h"
#include "tests/harness/registry.h"

namespace ans::test {
namespace {

Json Attested(Registry& registry, const Agent& agent,
              const char* what = "organization_validation") {
  registry.Await(agent);
  return registry.Badge(agent)["attestation"]["attestations"][what];
}

void RenewIdentity(Registry& registry, const Agent& agent) {
  registry.Ok(agent.owner, "POST", "/renew",
              {{"ans_name", agent.name()},
               {"identity_certificate_csr", NewCsr(agent.identity_key, agent.host)}});
  EXPECT_EQ(registry.Await(agent)["renewal"]["state"], "DONE");
}

void Decide(Registry& registry, const char* decision) {
  registry.Ok(registry.admin, "PATCH", "/admin/providers/PID-ONE", {{"organization", decision}});
}

TEST(Findings, TheOperatorsDecisionCountsAsItStandsAtEachSeal) {
  Registry registry;
  Agent agent = registry.NewAgent();
  registry.Activate(agent);
  for (const auto& [decision, sealed] :
       std::vector<std::pair<const char*, const char*>>{{"unchecked", "not_validated"},
                                                        {"approved", "success"},
                                                        {"waived", "not_validated"},
                                                        {"approved", "success"}}) {
    Decide(registry, decision);
    RenewIdentity(registry, agent);
    EXPECT_EQ(Attested(registry, agent), sealed) << decision;
  }

  Decide(registry, "unchecked");
  registry.Revoke(agent);
  EXPECT_EQ(Attested(registry, agent), "not_validated");
  EXPECT_THAT(registry.Badge(agent)["log_entry"].dump(),
              testing::Not(testing::ContainsRegex("-ov[-\"]|-OV-")));
}

TEST(Findings, TheOrganizationServiceIsAskedAgainAtARenewal) {
  std::atomic<bool> approved = true;
  http::Router router;
  router.Post("/", [&](const http::Request&) {
    return http::JsonResponse({{"approved", approved.load()}});
  });
  const auto service = Must(http::Server::Start({}, router));
  Registry registry([&](cmd::Config& config) {
    config.ra.organization_service = {"http://127.0.0.1:" + std::to_string(service->port()) + "/"};
  });
  Agent approved_by_operator = registry.NewAgent();
  registry.Activate(approved_by_operator);
  Decide(registry, "unchecked");
  registry.Revoke(approved_by_operator);
  EXPECT_EQ(Attested(registry, approved_by_operator), "not_validated");

  Agent agent = registry.NewAgent();
  registry.Activate(agent);
  RenewIdentity(registry, agent);
  EXPECT_EQ(Attested(registry, agent), "success");
  approved = false;
  RenewIdentity(registry, agent);
  EXPECT_EQ(Attested(registry, agent), "not_validated");
}

TEST(Findings, AZoneThatIsNoLongerSignedIsSealedAsUnsigned) {
  std::string anchors;
  Registry registry([&](cmd::Config& config) {
    if (!anchors.empty()) config.resolver.trust_anchors = anchors;
  });
  Agent renewed = registry.NewAgent();
  Agent superseded = registry.NewAgent();
  registry.Activate(renewed);
  registry.Activate(superseded);
  EXPECT_EQ(Attested(registry, renewed, "dnssec_status"), "validated");

  // To a validator, that is what a parent's removing the DS record comes to.
  anchors = registry.dir.Write("anchors", "elsewhere.test. DS 1 13 2 " + std::string(64, '0'));
  registry.Restart();
  RenewIdentity(registry, renewed);
  EXPECT_EQ(Attested(registry, renewed, "dnssec_status"), "unsigned");
  Agent bump = registry.NewVersion(superseded, "1.1.0");
  registry.Activate(bump);
  EXPECT_EQ(Attested(registry, superseded, "dnssec_status"), "unsigned");
}

TEST(Findings, ARenewalJudgesTheSealedRecordsAndNotTheZoneOfItsToken) {
  Registry registry;
  Agent agent = registry.NewAgent("manual.test");
  const std::string pointer = "_ans." + agent.host + ".";
  const std::string elsewhere = UniqueLabel() + ".unsigned.test.";
  UpdateAsOwner({"add " + pointer + " 1 CNAME " + elsewhere});
  UpdateAsOwner({"add " + elsewhere + " 1 TXT \"v=ans1; url=" +
                 agent.request["agent_card_url"].get<std::string>() + "\""});
  registry.Activate(agent);
  EXPECT_EQ(Attested(registry, agent, "dnssec_status"), "unsigned");

  registry.Ok(agent.owner, "POST", "/renew",
              {{"ans_name", agent.name()},
               {"identity_certificate_csr", NewCsr(agent.identity_key, agent.host)}});
  EXPECT_EQ(registry.PublishAndCheck(agent, registry.Await(agent))["renewal"]["state"], "DONE");
  EXPECT_EQ(Attested(registry, agent, "dnssec_status"), "unsigned");
}

}  // namespace
}  // namespace ans::test
