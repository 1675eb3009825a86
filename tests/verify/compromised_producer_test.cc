#include <fmt/format.h>

#include "base/random.h"
#include "base/text/encoding.h"
#include "cmd/ansd/server.h"
#include "tests/verify/scene.h"
#include "tlog/log.h"
#include "verify/scitt/scitt.h"

namespace ans::test {
namespace {

using testing::Each;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;
using testing::Not;
using testing::SizeIs;

class CompromisedProducer : public testing::Test, public Scene {
 protected:
  std::string KeyOf(const Agent& agent) { return Badge(agent)["attestation"]["producer_key_id"]; }
  void RevokeKey(const std::string& key, const std::string& reason = "KEY_COMPROMISE") {
    Ok(admin, "DELETE", fmt::format("/admin/log/producer-keys/{}?reason={}", key, reason));
  }
  std::string SignedStatus(const Agent& agent) {
    return Badge(agent)["status_proof"]["data"]["status"];
  }
  std::string Official(const Agent& agent, const std::string& rest = "") {
    return public_url + "/v1/agents/" + agent.id + rest;
  }
  // What each route on which a stranger finds an agent answers.
  std::vector<bool> Found(const Agent& agent) {
    return {Call(other, "POST", "/v1/agents/resolution", {{"agentHost", agent.host}}).status == 200,
            Call(other, "GET", "/v2/ans/agents/" + agent.id + "/listing").status == 200,
            Ok(other, "GET", "/v1/agents?agentHost=" + agent.host)["totalCount"] == 1,
            Ok(other, "GET", "/v1/agents/events").dump().contains(agent.id)};
  }
  Status Offline(const LiveAgent& agent, const std::string& receipt) {
    ANS_TRY(verify::VerifyScittClient(receipt, Download(Official(agent, "/status-token")),
                                      agent.identity.front(), Must(log().CurrentKeys())->published,
                                      clock.Now()));
    return {};
  }
  Json Reseal() {
    const ProcessOutput run = Ansctl({"admin", "reseal", "--json"});
    EXPECT_EQ(run.exit_code, 0) << run.err;
    return Must(ParseJson(run.out))["registrations"];
  }
  // Seals the agent's newest event as a thief would, as a renewal and with `changes`.
  void Forge(const Agent& agent, const Json& changes) {
    Json event = Badge(agent)["log_entry"]["payload"]["producer"]["event"];
    event["eventType"] = "AGENT_RENEWED";
    event["extensions"]["registry"]["agent_state"] = "renewed";
    event.merge_patch(changes);
    Must(Must(log().Submit({Must(log().Sign(NewUuid(), event))})).front());
  }
  void ExpectSound() {
    ProcessOutput check;
    EXPECT_TRUE(Eventually([&] { return (check = Ansctl({"admin", "check"})).exit_code == 0; }))
        << check.out << check.err;
  }
  tlog::Log& log() { return *server().registry().log; }
};

TEST_F(CompromisedProducer, ItsAgentsFailEverywhereUntilTheyAreSealedAgain) {
  const LiveAgent agent = Launch();
  const std::string receipt = Download(Official(agent, "/receipt"));
  const std::string key = KeyOf(agent);
  RevokeKey(key, "SUPERSEDED");
  EXPECT_EQ(Verdict(VerifierAt(verify::Tier::kGold).CheckServer(agent.target())), "verified");
  EXPECT_THAT(Found(agent), Each(true));
  EXPECT_TRUE(Offline(agent, receipt));
  EXPECT_THAT(Reseal(), IsEmpty());

  RevokeKey(key);
  EXPECT_EQ(SignedStatus(agent), "SUSPENDED");
  const LyingMirror stripping(public_url, [](const std::string& path, http::Response& response) {
    if (!path.starts_with("/registration/")) return;
    Json badge = Must(ParseJson(response.body));
    badge.erase("warnings");
    response.body = badge.dump();
  });
  for (const auto tier : {verify::Tier::kBronze, verify::Tier::kSilver, verify::Tier::kGold}) {
    verify::Options options = OptionsAt(tier);
    options.registrars[0].url = stripping.url();
    const auto verifier = Must(verify::Verifier::Create(options, clock));
    EXPECT_EQ(Verdict(verifier.CheckServer(agent.target())), "status failed");
    EXPECT_THAT(Said(verifier.CheckIdentity(agent.identity), "status"), HasSubstr("compromised"));
  }
  const std::string chain = Certificates(agent)["identity_certificate"];
  EXPECT_EQ(Ansctl({"verify", "--identity-cert", dir.Write("id.pem", chain)}).exit_code, 3);
  EXPECT_EQ(Ok({}, "GET", Official(agent))["status"], "REVOKED");
  EXPECT_TRUE(Refused(Call({}, "GET", Official(agent, "/receipt")), 410, "compromised"));
  EXPECT_TRUE(Refused(Call({}, "GET", Official(agent, "/status-token")), 410, "compromised"));
  EXPECT_THAT(Found(agent), Each(false));
  EXPECT_EQ(Ok(provider, "GET", "/v2/ans/agents")["returnedCount"], 1);
  for (const std::string& page :
       {"/registration/" + agent.id + "/badge.svg", "/?q=" + agent.host, std::string("/")}) {
    EXPECT_THAT(Download(public_url + page), Not(HasSubstr("Verified"))) << page;
  }
  EXPECT_THAT(Download(public_url + "/registration/" + agent.id + "/badge.svg"),
              HasSubstr("Unconfirmed"));
  const auto watch = [&] {
    return Ansctl({"monitor", "run", "--once", "--dir", dir.path() / "watch"});
  };
  EXPECT_THAT(watch().out, HasSubstr("could not check: the producer key"));
  EXPECT_THAT(Ansctl({"admin", "check"}).out, HasSubstr("VOID_ENTRY  " + agent.id));
  EXPECT_THAT(Ansctl({"admin", "reseal", "--dry-run"}).out, HasSubstr(agent.id));
  EXPECT_EQ(SignedStatus(agent), "SUSPENDED");

  EXPECT_THAT(Reseal(), SizeIs(1));
  EXPECT_NE(KeyOf(agent), key);
  EXPECT_EQ(Verdict(VerifierAt(verify::Tier::kGold).CheckServer(agent.target())), "verified");
  EXPECT_THAT(Found(agent), Each(true));
  EXPECT_TRUE(Offline(agent, Download(Official(agent, "/receipt"))));
  EXPECT_TRUE(Fails(Offline(agent, receipt), ErrorKind::kInvalid, "compromised"));
  const Json records = Ok({}, "GET", Official(agent, "/audit"))["records"];
  EXPECT_NE(records[0]["status"], "REVOKED");
  EXPECT_EQ(records[1]["status"], "REVOKED");
  EXPECT_EQ(watch().exit_code, 0);
  EXPECT_THAT(Reseal(), IsEmpty());
  EXPECT_THAT(LoggedStates(agent), ElementsAre("registered", "renewed"));
  ExpectSound();
}

TEST_F(CompromisedProducer, AnotherInstanceDropsWhatItHadCached) {
  const LiveAgent agent = Launch();
  const std::string url =
      fmt::format("http://127.0.0.1:{}/registration/{}", AddInstance().port("public"), agent.id);
  const auto status = [&] { return Ok({}, "GET", url)["status_proof"]["data"]["status"]; };
  EXPECT_EQ(status(), "VERIFIED");
  RevokeKey(KeyOf(agent));
  // Sooner than a cached answer would lapse by itself.
  EXPECT_TRUE(Eventually([&] { return status() == "SUSPENDED"; }, 3s));
}

TEST_F(CompromisedProducer, ResealingKeepsEachStateAndUndoesForgeries) {
  const LiveAgent old = Launch();
  const LiveAgent current = Launch(NewVersion(old, "1.1.0"));
  const LiveAgent revoked = Launch();
  Revoke(revoked);
  for (const Agent& agent : {old, revoked}) Await(agent);
  const Json card = Badge(current)["attestation"]["attestations"]["capabilities_hash"];
  const Json other_card{{"capabilities_hash", "sha256:" + std::string(64, 'a')}};
  Forge(current, {{"extensions", {{"registry", {{"attestations", other_card}}}}}});
  Forge(revoked, Json::object());
  Agent invented = current;
  invented.id = NewUuid();
  Forge(current, {{"ansId", invented.id}});
  EXPECT_EQ(SignedStatus(invented), "VERIFIED");
  RevokeKey(KeyOf(old));
  EXPECT_EQ(SignedStatus(invented), "SUSPENDED");

  // With the log down, repeats add nothing.
  Restart({}, "ra");
  for (int repeat = 0; repeat < 2; ++repeat) {
    std::map<std::string, bool> forged;
    const Json answer = Ok(admin, "POST", "/admin/reseal");
    for (const Json& one : answer["registrations"]) forged[one["registration_id"]] = one["forged"];
    EXPECT_EQ(forged,
              (std::map<std::string, bool>{
                  {old.id, false}, {current.id, true}, {revoked.id, true}, {invented.id, true}}));
    EXPECT_EQ(Sql("SELECT count(*) FROM ra_outbox"), "4");
  }
  Restart();
  Reseal();

  EXPECT_THAT(LoggedStates(old), ElementsAre("registered", "deprecated", "deprecated"));
  EXPECT_EQ(SignedStatus(old), "DEPRECATED");
  EXPECT_EQ(SignedStatus(current), "VERIFIED");
  EXPECT_EQ(Badge(current)["attestation"]["attestations"]["capabilities_hash"], card);
  EXPECT_THAT(LoggedStates(revoked), ElementsAre("registered", "revoked", "renewed", "revoked"));
  EXPECT_EQ(SignedStatus(invented), "REVOKED");
  ExpectSound();
}

TEST_F(CompromisedProducer, ManyVoidEntriesAreTakenInBatchesAndAnUnreadableOneStopsNoOther) {
  const LiveAgent agent = Launch();
  Json event = Badge(agent)["log_entry"]["payload"]["producer"]["event"];
  std::vector<tlog::Submission> forged(120);
  for (tlog::Submission& submission : forged) {
    event["ansId"] = NewUuid();
    submission = Must(log().Sign(NewUuid(), event));
  }
  event["ansId"] = NewUuid();
  event["extensions"]["registry"]["attestations"] = Json::object();
  forged.front() = Must(log().Sign(NewUuid(), event));
  Must(log().Submit(forged));
  RevokeKey(KeyOf(agent));

  const Json first = Ok(admin, "POST", "/admin/reseal", {{"dry_run", true}});
  EXPECT_THAT(first["registrations"], SizeIs(100));
  EXPECT_FALSE(first["next_cursor"].is_null());
  EXPECT_TRUE(Refused(Call(admin, "POST", "/admin/reseal", {{"cursor", "x"}}), 400, "cursor"));
  const ProcessOutput run = Ansctl({"admin", "reseal"});
  EXPECT_EQ(run.exit_code, 1);
  EXPECT_THAT(run.err, HasSubstr("120 sealed again, 1 left void"));
  EXPECT_EQ(SignedStatus(agent), "VERIFIED");
  EXPECT_EQ(Ansctl({"monitor", "run", "--once", "--dir", dir.path() / "watch"}).exit_code, 0);
}

}  // namespace
}  // namespace ans::test
