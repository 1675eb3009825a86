// No provider's load or failure slows another.
#include "tests/ra/fairness/fixture.h"

namespace ans::test {
namespace {

using testing::HasSubstr;
using testing::SizeIs;

class Neighbours : public Crowded {
 protected:
  void ApplyAndCancel(int count) {
    for (int i = 0; i < count; ++i) {
      Agent agent = NewAgent(other, "manual.test");
      Submit(agent);
      EXPECT_EQ(Await(agent)["waiting_for"], "dns_challenge");
      Ok(other, "DELETE", agent.path());
    }
  }
};

TEST_F(Neighbours, PastItsBudgetAProviderShowsOurTokenBeforeAnOrderIsPlaced) {
  ApplyAndCancel(5);
  EXPECT_EQ(OrdersPlaced(), 2);

  Agent honest = NewAgent(other, "manual.test");
  Submit(honest);
  Json status = Await(honest);
  ASSERT_THAT(status["dns_records"], SizeIs(1));
  EXPECT_THAT(status["waiting_detail"].dump(), HasSubstr("the CA's challenge will be listed"));
  status = PublishAndCheck(honest, status);
  EXPECT_EQ(OrdersPlaced(), 3);
  ASSERT_THAT(status["dns_records"], SizeIs(2));
  EXPECT_EQ(PublishAndCheck(honest, PublishAndCheck(honest, status))["state"], "ACTIVE");

  Ok(other, "POST", "/renew",
     {{"ans_name", honest.name()}, {"server_certificate_csr", NewCsr(NewKey(), honest.host)}});
  EXPECT_EQ(Await(honest)["waiting_for"], "dns_challenge");
  EXPECT_EQ(OrdersPlaced(), 3) << "a renewal is an order like any other";

  Agent stranger = NewAgent("manual.test");
  Submit(stranger);
  EXPECT_THAT(Await(stranger)["dns_records"], SizeIs(2)) << "each provider has its own budget";
  Advance(61min);
  ApplyAndCancel(3);
  EXPECT_EQ(OrdersPlaced(), 6);
}

TEST_F(Neighbours, OrdersThatAreProvedOrGrantedDoNotCount) {
  for (int i = 0; i < 3; ++i) {
    for (const char* zone : {"knot.test", "manual.test"}) {
      Agent agent = NewAgent(zone);
      Activate(agent);  // publishes only twice
    }
  }
  EXPECT_EQ(Sql("SELECT count(charged_to) FROM ra_orders"), "0");
}

TEST_F(Neighbours, TheOfficialDialectNamesTheChallengeThatFollows) {
  ApplyAndCancel(2);
  const std::string host = UniqueLabel() + ".manual.test";
  const Json pending = Ok(other, "POST", "/v1/agents/register", OfficialRequest(host, "1.0.0"));
  const std::string path = "/v1/agents/" + pending["agentId"].get<std::string>();
  ASSERT_THAT(pending["challenges"], SizeIs(1));
  EXPECT_EQ(OrdersPlaced(), 2);
  const auto publish = [&](const std::string& value) {
    UpdateAsOwner({fmt::format("add _acme-challenge.{}. 60 TXT {}", host, value)});
    return Call(other, "POST", path + "/verify-acme");
  };

  const Reply first = publish(pending["challenges"][0]["token"]);
  const std::string cas = Ok(other, "GET", path)["registrationPending"]["challenges"][1]["token"];
  EXPECT_TRUE(Refused(first, 422, cas));
  EXPECT_EQ(publish(cas).body["status"], "PENDING_DNS");
}

TEST_F(Neighbours, ARegistrationFinishesWhileAnotherProvidersSchemasHoldEveryPlace) {
  const Descriptor silent = Must(http::ListenOn("127.0.0.1", 0));
  for (int i = 0; i < 20; ++i) {
    Agent agent = NewAgent(other, "manual.test");
    agent.request["agent_card_payload"]["protocolExtensions"]["a2a"]["schema"] =
        fmt::format("https://127.0.0.1:{}/", http::LocalPort(silent));
    Submit(agent);
  }
  ASSERT_TRUE(Eventually([&] {
    return std::stoi(Sql("SELECT count(leased_by) FROM base_jobs WHERE kind = 'ra.order'")) >= 8;
  }));
  Agent quiet = NewAgent();
  Submit(quiet);
  AwaitState(quiet, "ACTIVE");
}

TEST_F(Neighbours, NothingThatAnOwnerOrAReaderAsksForLoadsAStrangersRequest) {
  Agent first = NewAgent();
  Agent stranger = NewAgent(other, first.host, "9.0.0");
  Submit(stranger);
  ASSERT_EQ(Await(stranger)["waiting_for"], "dns_challenge");
  // Whatever loads it from here on fails.
  Sql("UPDATE ra_registrations SET profile = '{}'");

  Activate(first);
  Agent second = NewVersion(first, "1.1.0");
  Activate(second);
  Ok(provider, "POST", "/renew",
     {{"ans_name", second.name()}, {"server_certificate_csr", NewCsr(NewKey(), first.host)}});
  EXPECT_EQ(Await(second)["renewal"]["state"], "DONE");
  Ok(provider, "GET", "/v1/agents/" + second.id);
  Ok(provider, "GET", "/registrations?fqdn=" + first.host);
  Ok(provider, "GET", "/v1/agents?agentHost=" + first.host);
  Ok(provider, "POST", "/v1/agents/resolution", {{"agentHost", first.host}});
  Public("/v1/monitor/unsealed/" + first.host);
  Badge(second);
  EXPECT_EQ(Revoke(second).status, 200);
}

TEST_F(Neighbours, AStrangersRequestMakesNoWorkForTheHost) {
  Agent owned = NewAgent();
  Activate(owned);
  Agent stranger = NewAgent(other, owned.host, "9.0.0");
  Submit(stranger);
  Await(stranger);
  Sql("ALTER TABLE base_jobs ADD CHECK (kind <> 'ra.records') NOT VALID");
  Ok(other, "POST", stranger.path() + "/check");
  Ok(other, "DELETE", stranger.path());
}

TEST_F(Neighbours, AHostHasRoomForOnlySoManyVersions) {
  const std::string host = UniqueLabel() + ".manual.test";
  Agent agent = NewAgent(other, host);
  Activate(agent);
  for (int minor = 1; minor < 32; ++minor) {
    agent = NewVersion(agent, fmt::format("1.{}.0", minor));
    Submit(agent);
  }
  const Agent surplus = NewVersion(agent, "2.0.0");
  EXPECT_TRUE(Refused(Call(other, "POST", "/register", surplus.request), 409, "limit of 32"));
  EXPECT_TRUE(Refused(Call(other, "POST", "/v1/agents/register", OfficialRequest(host, "2.0.0")),
                      409, "limit of 32"));
  Agent rival = NewAgent(host, "3.0.0");
  Submit(rival);  // one provider cannot use up another's room
  Ok(other, "DELETE", agent.path());
  Ok(other, "POST", "/register", surplus.request);
}

TEST_F(Neighbours, AVersionThatWouldOverfillARecordSetIsRefusedAtIntake) {
  const auto apply = [&](const std::string& host, int minor, std::size_t length) {
    return Call(provider, "POST", "/v1/agents/register",
                OfficialRequest(host, fmt::format("1.{}.0", minor), 16, length));
  };
  const std::string live = UniqueLabel() + ".knot.test";
  for (int minor = 0; minor < 4; ++minor) {
    const Reply reply = apply(live, minor, 600);
    ASSERT_EQ(reply.status, 202) << reply.body;
    Ok(provider, "GET", "/registrations/" + reply.body.value("agentId", "") + "?wait=30");
  }
  EXPECT_TRUE(Refused(apply(live, 4, 600), 409, "bytes, over the limit of 49152"));
  EXPECT_THAT(Dig("_ans." + live, "TXT"), SizeIs(64));

  const std::string unproved = UniqueLabel() + ".manual.test";
  for (int minor = 0; minor < 6; ++minor) EXPECT_EQ(apply(unproved, minor, 1).status, 202);
  EXPECT_TRUE(Refused(apply(unproved, 6, 1), 409, "112 values, over the limit of 100"));
}

}  // namespace
}  // namespace ans::test
