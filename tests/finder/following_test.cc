#include "base/digest.h"
#include "certs/jws.h"
#include "finder/follower.h"
#include "tests/finder/fixture.h"
#include "tests/harness/integrity.h"
#include "tests/support/background.h"
#include "tests/support/manual.h"
#include "tests/support/text.h"
#include "tlog/producers.h"
#include "verify/scitt/scitt.h"

namespace ans::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;
using testing::SizeIs;

class Following : public Finding {
 protected:
  Agent Listed(const std::string& name) {
    Agent agent = NewAgent();
    agent.request["agent_card_payload"]["name"] = name;
    Activate(agent);
    EXPECT_TRUE(ComesToFind(name, {name}));
    return agent;
  }
  ProcessOutput Ansd(const std::string& command, const std::string& file) {
    return Exec({BinaryDir() / "ansd", command, "--config", file});
  }
};

TEST_F(Following, AResultLeadsToTheReceiptOfItsEntry) {
  const Agent agent = Listed("Orders");
  const Json result = Search("orders lookupOrder")["results"].at(0);
  EXPECT_EQ(result["type"], "application/a2a-agent-card+json");
  EXPECT_EQ(result["url"], "https://" + agent.host + "/.well-known/agent-card.json");
  EXPECT_EQ(result["metadata"]["agentCardUrl"], agent.request["agent_card_url"]);
  EXPECT_EQ(result["metadata"]["logId"], Badge(agent)["attestation"]["log_id"]);
  const std::string receipt = Download(result["trustManifest"]["attestations"][0]["uri"]);
  const tlog::KeySet keys = Must(tlog::KeySet::TrustOnFirstUse(Public("/v1/keys")));
  EXPECT_EQ(Must(verify::Receipt::Verify(receipt, keys)).entry.id, agent.id);
}

TEST_F(Following, OnlyAVersionInForceIsFound) {
  const Agent first = Listed("Orders");
  Remediate(*this, first, ra::Event::kIntegrityFailed);
  EXPECT_TRUE(ComesToFind("orders", {})) << "suspended";
  Remediate(*this, first, ra::Event::kIntegrityRestored);
  EXPECT_TRUE(ComesToFind("orders", {"Orders"})) << "reinstated";

  Agent second = NewVersion(first, "2.0.0");
  second.request["agent_card_payload"]["name"] = "Orders two";
  Activate(second);
  EXPECT_TRUE(ComesToFind("orders", {"Orders two"})) << "deprecated";
  Revoke(second);
  EXPECT_TRUE(ComesToFind("orders", {})) << "revoked";

  Listed("Lapsing");
  Restart({}, "finder");  // so that no entry tells of it
  Advance(91 * 24h);
  EXPECT_THAT(Found("lapsing"), IsEmpty()) << "expired";
}

TEST_F(Following, AnAgentWhoseEntryIsVoidIsNotFoundUntilItIsSealedAgain) {
  const Agent agent = Listed("Orders");
  const std::string key = Badge(agent)["attestation"]["producer_key_id"];
  Ok(admin, "DELETE", "/admin/log/producer-keys/" + key + "?reason=SUPERSEDED");
  CatchUp();
  EXPECT_THAT(Found("orders"), SizeIs(1));
  Ok(admin, "DELETE", "/admin/log/producer-keys/" + key + "?reason=KEY_COMPROMISE");
  EXPECT_TRUE(ComesToFind("orders", {}));
  Ok(admin, "POST", "/admin/reseal");
  EXPECT_TRUE(ComesToFind("orders", {"Orders"}));
}

TEST_F(Following, AnotherRegistrarInTheLogCannotListOrUnlistAnAgent) {
  const Json ours = EventFor("Ours");
  Seal({ours});
  tlog::Log& log = *server().registry().log;
  const certs::PrivateKey key = NewKey();
  Must(log.producers().Bind({"guest", "two"}));
  Must(log.producers().Register("guest", {{"key_id", "k"},
                                          {"ra_id", "guest"},
                                          {"algorithm", "ES256"},
                                          {"public_key_pem", key.public_key().pem()}}));
  Json event = EventFor("Ours too", {{"registrar_id", environment["ANS_REGISTRAR_ID"]}});
  event["raId"] = "guest";
  event["extensions"]["registry"].update({{"ra_id", "guest"}, {"registrar_id", "two"}});
  const certs::JwsHeader header{.kid = "k", .time = clock.Now(), .raid = "guest"};
  const tlog::Submission submission{NewUuid(), Canonical(event), "k",
                                    Must(certs::SignDetached(key, header, event))};
  Must(Must(log.SubmitExternal("guest", {submission})).front());
  CatchUp();
  EXPECT_THAT(Found("ours"), ElementsAre("Ours"));
}

TEST_F(Following, TheIndexIsMadeAgainAcrossAKeyRotationByTwoInstancesAtOnce) {
  Seal({EventFor("Bot before")});
  Ok(admin, "POST", "/admin/log/rotate-key");
  Seal({EventFor("Bot after")});
  AddInstance("finder");
  CatchUp();
  const Json before = Search("bot");
  ASSERT_THAT(before["results"], SizeIs(2));
  Sql("DROP TABLE finder_listings");
  const ProcessOutput reset = Ansd("reindex", environment["ANS_CONFIG"]);
  ASSERT_EQ(reset.exit_code, 0) << reset.err;
  EXPECT_TRUE(Eventually([&] { return Search("bot") == before; }));
}

TEST_F(Following, AnIndexThatNobodyKeepsSaysSinceWhen) {
  Seal({EventFor("Bot")});
  CatchUp();
  Restart({}, "ra,log");
  Advance(1min);
  const Json answer = Search("bot");
  EXPECT_THAT(NamesIn(answer), ElementsAre("Bot"));
  EXPECT_LT(Must(ParseTime(answer.value("staleSince", ""))), clock.Now() - 59s);

  Sql("UPDATE finder_logs SET checked_at = NULL");
  EXPECT_EQ(Search("bot"), R"({"results": [], "staleSince": "0001-01-01T00:00:00Z"})"_json)
      << "half a log may list an agent that the other half revokes";
}

TEST_F(Following, AThirdPartyRunsOneFromTheManualWithNoKeys) {
  Seal({EventFor("Bot")});
  const std::string& postgres = environment["ANS_TESTNET_POSTGRES"];
  const std::string database = UniqueLabel("finder");
  Must(db::Database({.url = postgres}).Query("CREATE DATABASE \"" + database + "\""));
  const std::string address = fmt::format("127.0.0.1:{}", FreePort());
  std::string text = CodeBlocks("finder.md", "toml").at(0);
  for (const auto& [from, to] : std::map<std::string, std::string>{
           {"postgresql:///finder", postgres.substr(0, postgres.rfind('/') + 1) + database},
           {"https://ans.example.com", public_url},
           {"sha256:HEX", environment["ANS_LOG_KEY_PIN"]},
           {"127.0.0.1:8081", address},
           {"127.0.0.1:8082", fmt::format("127.0.0.1:{}", FreePort())}}) {
    text = Replaced(text, from, to);
  }
  const std::string file = dir.Write("finder.toml", text);
  for (const char* command : {"migrate", "init", "check-config"}) {
    const ProcessOutput run = Ansd(command, file);
    ASSERT_EQ(run.exit_code, 0) << command << run.out << run.err;
  }
  Background finder({BinaryDir() / "ansd", "serve", "--config", file}, dir.path() / "log");
  finder.Start();
  finder_url = "http://" + address;
  http::Client client;
  ASSERT_TRUE(Eventually(
      [&] { return client.SendForJson({.url = finder_url + "/v2/admin/ready"}).has_value(); }));
  EXPECT_THAT(Search("bot")["results"].at(0)["trustManifest"]["attestations"][0]["uri"].dump(),
              HasSubstr(public_url + "/v1/agents/"));
  Ok(admin, "POST", "/admin/log/rotate-key");
  Seal({EventFor("Later")});
  EXPECT_TRUE(ComesToFind("later", {"Later"}));

  const std::string wrong =
      Replaced(text, environment["ANS_LOG_KEY_PIN"], FormatDigest(Sha256("")));
  EXPECT_THAT(Ansd("check-config", dir.Write("wrong.toml", wrong)).out, HasSubstr("pinned"));
}

// A follower on a database of its own, behind someone who can change what the log answers.
class Meddled : public Following {
 protected:
  Meddled() {
    Json event = EventFor("Bot");
    Seal({event});
    event["eventType"] = "AGENT_REVOKED";
    event["extensions"]["registry"]["agent_state"] = "revoked";
    Seal({event});
  }

  Result<std::int64_t> Step(const std::string& route, const std::function<void(Json&)>& meddle,
                            const std::string& pin = "") {
    const auto get = [&](const std::string& target) -> Result<Json> {
      Json answer = Public(target);
      if (target.starts_with(route)) meddle(answer);
      return answer;
    };
    const std::string pinned =
        pin.empty() ? Must(ParseDigest(environment["ANS_LOG_KEY_PIN"])) : pin;
    return finder::Follower({"log", public_url, pinned, get}, database_, clock, 1s).Step();
  }
  std::string Read() {
    return Must(database_.Query("SELECT size || ' ' || (checked_at IS NOT NULL) FROM finder_logs"))
        .at(0)[0]
        .text();
  }

  db::Database database_{{Testnet::Shared().NewDatabase({{"finder", finder::MigrationFiles()}})}};
};

TEST_F(Meddled, NothingCountsThatIsNotUnderAHeadOfThePinnedKey) {
  using enum ErrorKind;
  const char* entries = "/ct/v1/get-entries";
  EXPECT_TRUE(Fails(Step("/none", {}, Sha256("another")), kInvalid, "pinned"));
  EXPECT_FALSE(Step("/v1/log/sth", [](Json& head) { head["data"]["tree_size"] = 1; }));
  const auto hide_the_revocation = [](Json& page) {
    page["entries"].back() = page["entries"][page["entries"].size() - 2];
  };
  EXPECT_TRUE(Fails(Step(entries, hide_the_revocation), kInvalid, "signed head"));
  EXPECT_FALSE(Step(entries, [](Json& page) { page["entries"].clear(); }));
  EXPECT_EQ(Read(), "0 false");

  const std::int64_t size = Public("/v1/log/sth")["data"]["tree_size"];
  EXPECT_EQ(
      Must(Step(entries, [](Json& page) { page["entries"].erase(page["entries"].size() - 1); })),
      1);
  EXPECT_EQ(Read(), fmt::format("{} false", size - 1)) << "a short page is not the end";
  EXPECT_EQ(Must(Step("/none", {})), 0);
  EXPECT_EQ(Read(), fmt::format("{} true", size));

  const Json older = Public("/v1/log/sth/history")["tree_heads"][1];
  EXPECT_TRUE(Fails(Step("/v1/log/sth", [&](Json& head) { head = older; }), kUnavailable,
                    "have been read"));
}

}  // namespace
}  // namespace ans::test
