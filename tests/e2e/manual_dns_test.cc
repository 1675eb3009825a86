#include "cmd/config/config.h"
#include "tests/harness/judges.h"
#include "tests/harness/registry.h"

namespace ans::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;
using testing::SizeIs;

std::vector<std::string> Lines(const std::string& verb, const Json& records,
                               const std::string& part = "") {
  std::vector<std::string> lines;
  for (const Json& record : records) {
    const std::string line = record["zone_line"];
    if (line.contains(part)) lines.push_back(verb + line);
  }
  return lines;
}

class ManualDns : public testing::Test, public Registry {
 protected:
  // One test places more orders than a provider's budget has.
  ManualDns() : Registry([](cmd::Config& config) { config.ra.orders_before_proof = 100; }) {}

  Json Check(const Agent& agent) {
    Ok(agent.owner, "POST", agent.path() + "/check");
    return Await(agent);
  }

  Agent agent_ = NewAgent(other, "manual.test");
};

TEST_F(ManualDns, TheOwnerIsToldExactlyWhatToPublishAndToRemove) {
  Submit(agent_);
  const Json challenge = Await(agent_);
  EXPECT_EQ(challenge["waiting_for"], "dns_challenge");
  EXPECT_THAT(Lines("", challenge["dns_records"], "_acme-challenge." + agent_.host), SizeIs(2))
      << "the CA's value and our token";
  EXPECT_THAT(challenge["dns_records"], SizeIs(2));

  // Nobody asks for a check: the registry notices by itself.
  UpdateAsOwner(Lines("add ", challenge["dns_records"]));
  Advance(10s);
  const Json records = AwaitWaiting(agent_, "dns_records");
  EXPECT_THAT(Lines("", records["dns_records"], "_acme-challenge"), IsEmpty());
  UpdateAsOwner(Lines("add ", records["dns_records"]));
  Advance(10s);
  AwaitState(agent_, "ACTIVE");
  EXPECT_EQ(Dig("_443._tcp." + agent_.host, "TLSA"),
            TlsaOf(Certificates(agent_)["server_certificate"]));
  EXPECT_THAT(Dig("_ans-identity._tls." + agent_.host, "TLSA"),
              ElementsAre(TlsaOf(Certificates(agent_)["identity_certificate"])[1]));

  const Json revoked = Revoke(agent_).body;
  EXPECT_THAT(revoked["dns_records"], IsEmpty());
  UpdateAsOwner(Lines("delete ", revoked["dns_records_to_remove"]));
  EXPECT_THAT(RecordsOf(agent_.host), IsEmpty());
  EXPECT_THAT(Dig("_ans-identity._tls." + agent_.host, "TLSA"), IsEmpty());
}

TEST_F(ManualDns, OnlyRecordsThatWereSeenAreSealed) {
  Submit(agent_);
  const Json records = PublishAndCheck(agent_, Await(agent_))["dns_records"];
  for (const char* part : {"v=ans1", "v=ra-badge1"}) UpdateAsOwner(Lines("add ", records, part));
  EXPECT_THAT(Check(agent_)["waiting_detail"].dump(), HasSubstr("_443._tcp"));
  UpdateAsOwner(Lines("add ", records, "TLSA 3 0 1"));
  ASSERT_EQ(Check(agent_)["state"], "ACTIVE");
  const Json sealed = Badge(agent_)["attestation"]["attestations"]["dns_records"];
  EXPECT_THAT(sealed, SizeIs(3));
  EXPECT_THAT(sealed.dump(), testing::Not(HasSubstr("HTTPS")));
}

TEST_F(ManualDns, EachRecordShowsWhetherItHasBeenSeen) {
  const auto unseen = [](const Json& status) {
    std::vector<std::string> names;
    for (const Json& record : status["dns_records"]) {
      if (record.at("seen") == false) names.push_back(record["name"]);
    }
    return names;
  };
  EXPECT_THAT(unseen(Activate(agent_)), IsEmpty());
  UpdateAsOwner({"delete _ans-identity._tls." + agent_.host + ". TLSA"});
  const Json gone = Check(agent_);
  EXPECT_THAT(unseen(gone), ElementsAre("_ans-identity._tls." + agent_.host));
  PublishAndCheck(agent_, gone);

  Ok(other, "POST", "/renew",
     {{"ans_name", agent_.name()}, {"identity_certificate_csr", NewCsr(NewKey(), agent_.host)}});
  const Json renewal = Await(agent_);
  EXPECT_THAT(renewal["dns_records"], SizeIs(8));
  EXPECT_THAT(unseen(renewal), ElementsAre("_acme-challenge." + agent_.host));
  environment["ANS_API_KEY"] = other.key;
  const std::string shown = Ansctl({"check", agent_.id}).out;
  EXPECT_THAT(shown, testing::ContainsRegex("_acme-challenge[^\n]*; NOT SEEN"));
  EXPECT_EQ(shown.find("NOT SEEN"), shown.rfind("NOT SEEN"));
}

TEST_F(ManualDns, TheOwnerIsNotToldToAddAnHttpsRecordBesideTheirOwn) {
  UpdateAsOwner({"add " + agent_.host + ". 5 HTTPS 1 . port=8443"});
  EXPECT_THAT(Activate(agent_)["notes"].dump(), HasSubstr("one of its own"));
  EXPECT_THAT(Dig(agent_.host, "HTTPS"), ElementsAre("1 . port=8443"));
}

TEST_F(ManualDns, RecordsThatALiveVersionNeedsAreNotListedForRemoval) {
  Activate(agent_);
  Agent second = NewVersion(agent_, "1.1.0");
  Activate(second);
  const Json remove = Revoke(agent_).body["dns_records_to_remove"];
  EXPECT_THAT(Lines("", remove, "_443._tcp"), IsEmpty());
  EXPECT_THAT(Lines("", remove, "HTTPS"), IsEmpty());
  EXPECT_THAT(Lines("", remove, "/registration/"), ElementsAre(HasSubstr(agent_.id)));
}

TEST_F(ManualDns, NothingIsWrittenInAZoneThatIsNotTheCallers) {
  const std::string subtree = UniqueLabel() + ".knot.test";
  Ok(admin, "POST", "/admin/grants", {{"subtree", subtree}, {"provider_id", other.id}});
  EXPECT_TRUE(Refused(
      Call(admin, "POST", "/admin/grants", {{"subtree", subtree}, {"provider_id", provider.id}}),
      409, other.id));
  for (Agent agent : {NewAgent(other, "knot.test"), NewAgent(provider, "bot." + subtree),
                      NewAgent(other, "x" + subtree)}) {
    Submit(agent);
    EXPECT_EQ(Await(agent)["waiting_for"], "dns_challenge");
    EXPECT_THAT(RecordsOf(agent.host), IsEmpty());
  }
  Agent granted = NewAgent(other, "bot." + subtree);
  Submit(granted);
  EXPECT_EQ(Await(granted)["state"], "ACTIVE") << "a pending claim keeps nobody from a name";
}

TEST_F(ManualDns, ASecondProviderGainsNothingFromAPendingOrCachedAuthorization) {
  Submit(agent_);
  const Json challenge = Await(agent_);
  Agent rival = NewAgent(provider, agent_.host);
  Submit(rival);
  Await(rival);
  PublishAndCheck(agent_, PublishAndCheck(agent_, challenge));
  EXPECT_EQ(Check(rival)["waiting_for"], "dns_challenge");

  // The first one's values are still published. Pebble reuses half of its authorizations.
  bool cached = false;
  for (int minor = 1; minor <= 30 && !cached; ++minor) {
    Agent late = NewAgent(provider, agent_.host, "1." + std::to_string(minor) + ".0");
    Submit(late);
    const Json status = Await(late);
    ASSERT_EQ(status["waiting_for"], "dns_challenge") << status;
    cached = status["dns_records"].size() == 1;
    Ok(provider, "DELETE", late.path());
  }
  EXPECT_EQ(cached, environment["ANS_TESTNET_ACME"].ends_with("/dir")) << "step-ca reuses none";
  EXPECT_EQ(Await(agent_)["state"], "ACTIVE");

  // Even with control of the host, the version is gone, and the attempt costs its holder nothing.
  EXPECT_EQ(PublishAndCheck(rival, Await(rival))["failure"]["code"], "NAME_TAKEN");
  EXPECT_EQ(Await(agent_)["state"], "ACTIVE");
}

TEST_F(ManualDns, FreshProofPassesAHostOnAndRevokesTheOldOwnersVersions) {
  Agent old = NewAgent();
  Agent newer = NewVersion(old, "3.0.0");
  Activate(old);
  Activate(newer);
  EXPECT_TRUE(Refused(Call(other, "POST", "/register",
                           [&] {
                             Agent heir = NewAgent(other, old.host, "2.0.0");
                             heir.request.erase("server_certificate_csr");
                             return heir.request;
                           }()),
                      400, "to inherit"));

  Agent successor = NewAgent(other, old.host, "2.0.0");
  Submit(successor);
  const Json challenge = Await(successor);
  EXPECT_EQ(Await(newer)["state"], "ACTIVE");
  EXPECT_EQ(PublishAndCheck(successor, PublishAndCheck(successor, challenge))["state"], "ACTIVE");
  for (const Agent& lost : {old, newer}) {
    EXPECT_EQ(Await(lost)["reason"]["code"], "DOMAIN_LOST");
    EXPECT_THAT(OcspStatus(*this, Certificates(lost)["identity_certificate"]),
                testing::StartsWith("revoked"));
  }
  EXPECT_TRUE(Eventually([&] { return Dig("_ra-badge." + old.host, "TXT").size() == 1; }));
  EXPECT_THAT(RecordsOf(old.host), testing::Contains("HTTPS")) << "a value that both want stays";
}

TEST_F(ManualDns, AnOwnCertificateIsNoProofOfControl) {
  agent_.request.erase("server_certificate_csr");
  agent_.request["server_certificate"] = BuyCertificate(agent_.server_key.pem(), agent_.host);
  Submit(agent_);
  const Json challenge = Await(agent_);
  EXPECT_THAT(challenge["dns_records"], SizeIs(1));
  EXPECT_EQ(PublishAndCheck(agent_, PublishAndCheck(agent_, challenge))["state"], "ACTIVE");

  Ok(other, "POST", "/renew",
     {{"ans_name", agent_.name()}, {"identity_certificate_csr", NewCsr(NewKey(), agent_.host)}});
  const Json renewal = Await(agent_);
  EXPECT_EQ(renewal["waiting_for"], "dns_challenge")
      << "the first token, still published, is spent";
  EXPECT_EQ(PublishAndCheck(agent_, renewal)["renewal"]["state"], "DONE");
}

TEST_F(ManualDns, ARenewalShowsWhatASharerLacksAndGoesOnWhenThatOneEnds) {
  agent_.request["agent_card_payload"]["endpoints"]["rest"]["url"] =
      "https://" + agent_.host + ":8443/";
  Activate(agent_);
  Agent second = NewVersion(agent_, "1.1.0");
  Activate(second);
  Ok(other, "POST", "/renew",
     {{"ans_name", second.name()}, {"server_certificate_csr", NewCsr(NewKey(), agent_.host)}});
  const Json records = PublishAndCheck(second, Await(second))["dns_records"];
  EXPECT_THAT(Lines("", records, "_8443._tcp"), SizeIs(2));
  UpdateAsOwner(Lines("add ", records, "_443._tcp"));
  EXPECT_TRUE(
      Eventually([&] { return Check(second).value("waiting_detail", "").contains("_8443._tcp"); }));

  Revoke(agent_);
  Advance(10s);
  EXPECT_TRUE(Eventually([&] { return Await(second)["renewal"]["state"] == "DONE"; }));
}

TEST_F(ManualDns, AnOverlapThatEndedWhileAVersionWasPendingEndsOnceItIsActive) {
  Activate(agent_);
  Agent second = NewVersion(agent_, "1.1.0");
  Submit(second);
  ASSERT_EQ(PublishAndCheck(second, Await(second))["state"], "PENDING_DNS");
  Ok(other, "POST", "/renew",
     {{"ans_name", agent_.name()}, {"server_certificate_csr", NewCsr(NewKey(), agent_.host)}});
  UpdateAsOwner(Lines("add ", PublishAndCheck(agent_, Await(agent_))["dns_records"], "_443._tcp"));
  ASSERT_TRUE(Eventually([&] {
    Advance(5s);
    return Ok(other, "GET", agent_.path())["renewal"]["state"] == "DONE";
  }));

  Advance(25h);
  const std::string due = "SELECT count(*) FROM base_jobs WHERE kind = 'ra.timer' AND run_at < '" +
                          FormatTime(clock.Now()) + "'";
  ASSERT_TRUE(Eventually([&] { return Sql(due) == "0"; }));
  PublishAndCheck(second, Check(second));
  AwaitState(second, "ACTIVE");
  EXPECT_TRUE(Eventually([&] {
    return Ok(other, "GET", second.path() + "/history")
        .dump()
        .contains("server_certificate_retired");
  }));
}

TEST_F(ManualDns, AnOrderedCertificateThatMovesWithItsHostIsNotRevoked) {
  Agent old = NewAgent(provider, agent_.host, "0.1.0");
  Activate(old);
  const std::string chain = Certificates(old)["server_certificate"];
  agent_.request.erase("server_certificate_csr");
  agent_.request["server_certificate"] = chain;
  Activate(agent_);
  ASSERT_TRUE(Eventually(
      [&] { return Sql("SELECT count(*) FROM base_jobs WHERE run_at < now()") == "0"; }));
  EXPECT_EQ(AcmeStatus(chain), "Valid");

  // Merely asking to register with it keeps it alive for nobody.
  Agent stranger = NewAgent(provider, agent_.host, "3.0.0");
  stranger.request.erase("server_certificate_csr");
  stranger.request["server_certificate"] = chain;
  Submit(stranger);
  Revoke(agent_);
  EXPECT_TRUE(Eventually([&] { return AcmeStatus(chain) == "Revoked"; }));
  EXPECT_THAT(PublishAndCheck(stranger, Await(stranger))["failure"].dump(),
              HasSubstr("revoked it"));
}

TEST_F(ManualDns, ATokenFromBeforeAHostChangedHandsIsSpent) {
  Agent earlier = NewAgent(provider, agent_.host, "2.0.0");
  Submit(earlier);
  const Json challenge = Await(earlier);
  Activate(agent_);
  EXPECT_EQ(PublishAndCheck(earlier, challenge)["waiting_for"], "dns_challenge");
  EXPECT_EQ(Await(agent_)["state"], "ACTIVE");
}

}  // namespace
}  // namespace ans::test
