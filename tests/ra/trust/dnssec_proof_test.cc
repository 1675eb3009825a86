// In a signed zone, only what validates proves anything.
#include "cmd/ansd/server.h"
#include "tests/harness/judges.h"
#include "tests/harness/registry.h"
#include "tests/ra/trust/forging_relay.h"

namespace ans::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;

class SignedProof : public testing::Test, public ForgingRelay, public Registry {
 protected:
  SignedProof()
      : Registry([relay = address()](cmd::Config& config) {
          for (dns::ZoneOptions& zone : config.zones) {
            if (zone.name.text() == "manual.test") zone.name_servers = {relay};
          }
        }) {
    Activate(victim_);
  }

  // Another provider's, with the victim's public chain, so that no CA has a say.
  Agent Intruder() {
    Agent agent = NewAgent(provider, victim_.host, "2.0.0");
    agent.request.erase("server_certificate_csr");
    agent.request["server_certificate"] = Certificates(victim_)["server_certificate"];
    return agent;
  }

  // Returns the status after the registry has looked.
  Json ForgeAndCheck(const Agent& agent, const Json& status) {
    for (const Json& record : status["dns_records"]) {
      const std::string name = record["name"];
      if (name.starts_with("_acme-challenge.")) {
        Forge(dns::Txt(dns::Named(name), record["value"].get<std::string>(), 1));
      }
    }
    Ok(agent.owner, "POST", agent.path() + "/check");
    return Await(agent);
  }

  void ExpectNothingProved(const Agent& intruder, const Json& status) {
    EXPECT_EQ(status["state"], "PENDING_VALIDATION");
    EXPECT_THAT(status.value("waiting_detail", ""), HasSubstr("DNSSEC"));
    EXPECT_EQ(Ok(other, "GET", victim_.path())["state"], "ACTIVE");
    EXPECT_EQ(Sql("SELECT count(*) FROM ca_certificates WHERE owner = '" + intruder.id + "'"), "0");
  }

  Agent victim_ = NewAgent(other, "manual.test");
};

TEST_F(SignedProof, AnUnsignedTokenTakesNoHost) {
  Agent intruder = Intruder();
  Submit(intruder);
  const Json status = ForgeAndCheck(intruder, Await(intruder));
  ExpectNothingProved(intruder, status);
  EXPECT_TRUE(
      Refused(Call(provider, "POST", "/v1/agents/" + intruder.id + "/verify-acme"), 422, "DNSSEC"));

  SpareValidators();
  Ok(provider, "POST", intruder.path() + "/check");
  ExpectNothingProved(intruder, Await(intruder));

  // The zone's real owner can still hand it over.
  Desist();
  PublishAndCheck(intruder, status);
  EXPECT_EQ(AwaitState(victim_, "REVOKED")["reason"]["code"], "DOMAIN_LOST");
}

TEST_F(SignedProof, AnUnsignedAliasIntoOnesOwnGrantTakesNoHost) {
  for (const char* zone : {"knot.test", "unsigned.test"}) {
    Desist();
    Forge({dns::Named("_acme-challenge." + victim_.host), dns::Type::kCname,
           dns::NewHost(zone).absolute()});
    Agent intruder = Intruder();
    Submit(intruder);
    ExpectNothingProved(intruder, AwaitWaiting(intruder, "dns"));
    Ok(provider, "DELETE", intruder.path());
  }
}

TEST_F(SignedProof, AnUnsignedTokenRenewsNoIdentity) {
  Ok(other, "POST", "/renew",
     {{"ans_name", victim_.name()}, {"identity_certificate_csr", NewCsr(NewKey(), victim_.host)}});
  const Json status = ForgeAndCheck(victim_, Await(victim_));
  EXPECT_EQ(status["renewal"]["state"], "PENDING");
  EXPECT_THAT(status.value("waiting_detail", ""), HasSubstr("DNSSEC"));
  EXPECT_THAT(LoggedStates(victim_), ElementsAre("registered"));

  Desist();
  EXPECT_EQ(PublishAndCheck(victim_, status)["renewal"]["state"], "DONE");
}

TEST_F(SignedProof, ARecordThatOnlyUnsignedAnswersHaveIsNotSealed) {
  Agent agent = NewAgent(other, "manual.test");
  Submit(agent);
  Json status = PublishAndCheck(agent, Await(agent));
  ASSERT_EQ(status["state"], "PENDING_DNS");
  SpareValidators();
  std::erase_if(status["dns_records"].get_ref<Json::array_t&>(), [&](const Json& record) {
    if (record["name"] != "_ra-badge." + agent.host) return false;
    Forge(dns::Txt(dns::Named("_ra-badge." + agent.host), record["value"].get<std::string>(), 1));
    return true;
  });
  std::vector<std::string> updates;
  for (const Json& record : status["dns_records"]) {
    updates.push_back("add " + record["zone_line"].get<std::string>());
  }
  UpdateAsOwner(updates);
  Ok(other, "POST", agent.path() + "/check");
  status = AwaitWaiting(agent, "dns");
  EXPECT_EQ(status["state"], "PENDING_DNS");
  EXPECT_THAT(status.value("waiting_detail", ""), HasSubstr("do not give _ra-badge."));
}

}  // namespace
}  // namespace ans::test
