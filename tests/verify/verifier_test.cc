#include <fmt/format.h>

#include "tests/verify/scene.h"
#include "verify/checks/pins.h"

namespace ans::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::StartsWith;
using verify::Tier;

class Verifying : public testing::Test, public Scene {
 protected:
  void Renew(LiveAgent& agent, const std::string& field, const certs::PrivateKey& key) {
    Ok(provider, "POST", "/renew", {{"ans_name", agent.name()}, {field, NewCsr(key, agent.host)}});
    ASSERT_TRUE(Eventually([&] { return Await(agent)["renewal"]["state"] == "DONE"; }));
    Reload(agent);
  }
};

TEST_F(Verifying, EachTierNeedsWhatItSays) {
  const std::map<std::string, std::vector<std::string>> zones{
      {"unsigned.test", {"verified", "badge_record failed", "badge_record failed"}},
      {"coredns.test", {"verified", "verified", "identity_record failed"}},
      {"knot.test", {"verified", "verified", "verified"}}};
  for (const auto& [zone, verdicts] : zones) {
    const LiveAgent agent = Launch(zone);
    for (const Tier tier : {Tier::kBronze, Tier::kSilver, Tier::kGold}) {
      const std::string& expected = verdicts[static_cast<int>(tier)];
      const verify::Report report = VerifierAt(tier).CheckServer(agent.target());
      EXPECT_EQ(Verdict(report), expected) << report.ToJson().dump(1);
      const verify::Report client = VerifierAt(tier).CheckIdentity({agent.identity[0]});
      EXPECT_EQ(Verdict(client), expected) << client.ToJson().dump(1);
    }
  }
}

TEST_F(Verifying, TlsaIsSoughtAtTheTargetsPort) {
  Agent agent = NewAgent();
  agent.request["agent_card_payload"]["endpoints"]["chat"]["url"] = "wss://" + agent.host + ":8443";
  const LiveAgent live = Launch(agent);
  verify::Target target = live.target();
  target.port = 8443;
  EXPECT_THAT(Said(VerifierAt(Tier::kSilver).CheckServer(target), "tlsa"),
              HasSubstr("at _8443._tcp matches"));
  target.port = 9443;
  EXPECT_EQ(Verdict(VerifierAt(Tier::kSilver).CheckServer(target)), "tlsa failed");
}

TEST_F(Verifying, TheBestVersionIsChosenAndAnyLiveOnesCardIsRight) {
  const LiveAgent first = Launch();
  Agent next = NewVersion(first, "1.10.0");
  next.request["agent_card_url"] = first.request["agent_card_url"];
  const LiveAgent second = Launch(next);
  AwaitState(first, "DEPRECATED");
  const verify::Verifier verifier = VerifierAt(Tier::kSilver);

  verify::Target target = second.target();
  EXPECT_EQ(verifier.CheckServer(target).Lines().back(), "VERIFIED at silver: " + second.name());
  target.version = "v1.0.0";
  for (const auto& report :
       {verifier.CheckServer(target), verifier.CheckIdentity(first.identity)}) {
    EXPECT_EQ(report.Lines().back(), "VERIFIED at silver: " + first.name());
    EXPECT_THAT(report.warnings, ElementsAre("version 1.0.0 is deprecated"));
  }
  target.version = "2.0.0";
  EXPECT_EQ(Verdict(verifier.CheckServer(target)), "badge_record failed");

  Agent own_certificate = NewAgent(first.host, "3.0.0");
  const LiveAgent third = Launch(own_certificate);
  AwaitState(second, "DEPRECATED");
  EXPECT_EQ(verifier.CheckServer(third.target()).Lines().back(),
            "VERIFIED at silver: " + third.name());
  EXPECT_EQ(verifier.CheckServer(second.target()).Lines().back(),
            "VERIFIED at silver: " + second.name());
}

TEST_F(Verifying, AReplacedCertificateIsGoodOnlyForTheOverlap) {
  LiveAgent agent = Launch();
  const certs::Chain old = agent.identity;
  Renew(agent, "identity_certificate_csr", NewKey());
  EXPECT_EQ(Verdict(VerifierAt(Tier::kSilver).CheckIdentity(old)), "verified");
  Advance(25h);
  EXPECT_EQ(Verdict(VerifierAt(Tier::kSilver).CheckIdentity(old)), "certificate_sealed failed");
  EXPECT_TRUE(Eventually(
      [&] { return VerifierAt(Tier::kSilver).CheckIdentity(agent.identity).verified(); }));
}

TEST_F(Verifying, GoldAcceptsANewKeyOnlyByCommand) {
  LiveAgent agent = Launch();
  const auto run = [&](std::vector<std::string> more = {}) {
    more.insert(more.end(), {"--tier", "gold", "--connect",
                             "127.0.0.1:" + std::to_string(agent.listener->port())});
    more.insert(more.begin(), {"verify", agent.host});
    return Ansctl(more);
  };
  EXPECT_THAT(run().out, HasSubstr("first use"));
  EXPECT_THAT(run().out, HasSubstr("kept since"));
  agent.server_key = NewKey();
  Renew(agent, "server_certificate_csr", agent.server_key);
  const ProcessOutput refused = run();
  EXPECT_EQ(refused.exit_code, 3);
  EXPECT_THAT(refused.out, HasSubstr("(see key_pin)"));

  const auto card = SiteFile(agent.request["agent_card_url"]);
  Must(WriteFileAtomically(card, "{}"));
  EXPECT_EQ(run({"--accept-new-key"}).exit_code, 3);
  PublishCard(agent);
  EXPECT_EQ(run().exit_code, 3);
  EXPECT_THAT(run({"--accept-new-key"}).out, HasSubstr("change accepted"));
  EXPECT_EQ(run().exit_code, 0);
}

TEST_F(Verifying, AnsctlTellsOutcomesApartByExitCode) {
  const LiveAgent agent = Launch();
  const std::string identity = dir.Write("identity.pem", certs::ChainPem(agent.identity));
  const std::string at = "127.0.0.1:" + std::to_string(agent.listener->port());
  const std::vector<std::tuple<std::vector<std::string>, int, std::string>> cases{
      {{agent.host, "--connect", at}, 0, "VERIFIED at silver: " + agent.name()},
      {{agent.host, "--connect", at, "--version", "1.0.0", "--json"}, 0, R"("verified": true)"},
      {{"--identity-cert", identity, "--tier", "gold"}, 0, "VERIFIED at gold"},
      {{agent.host, "--tier", "bronze"}, 4, "--connect IP:PORT"},
      {{"nobody.knot.test", "--connect", at}, 3, "there is no record at _ra-badge.nobody"},
      {{agent.host, "--log-key-pin", "abc"}, 1, "log key pin"},
      {{agent.host, "--connect", "nowhere"}, 1, "--connect"},
      {{"--identity-cert", dir.Write("junk", "junk")}, 1, "--identity-cert"},
      {{agent.host, "--tier", "tin"}, 2, "--tier"},
      {{agent.host, "--accept-new-key"}, 2, "needs --tier gold"},
      {{}, 2, "either HOST or"},
  };
  for (auto [arguments, exit_code, part] : cases) {
    arguments.insert(arguments.begin(), "verify");
    const ProcessOutput output = Ansctl(arguments);
    EXPECT_EQ(output.exit_code, exit_code) << part;
    EXPECT_THAT(output.out + output.err, HasSubstr(part));
  }
}

TEST_F(Verifying, OnlyAVerifiedPeerGetsAConnection) {
  const LiveAgent server = Launch();
  const LiveAgent client = Launch();
  const LiveAgent unvouched = Launch("coredns.test");
  const verify::Verifier verifier = VerifierAt(Tier::kGold);
  const auto listener = Must(verify::Listener::On("127.0.0.1", 0));
  const verify::Target target{.host = server.host,
                              .address = http::Endpoint{"127.0.0.1", listener.port()}};
  const auto meet = [&](const LiveAgent& answering, const LiveAgent& calling) {
    std::pair<verify::Peer, verify::Peer> seen;
    async::All(
        {[&] { seen.first = verifier.Connect(target, {calling.identity, calling.identity_key}); },
         [&] {
           seen.second =
               verifier.Accept(Must(listener.Next(30s)), {answering.server, answering.server_key});
         }});
    return seen;
  };
  auto [to_server, to_client] = meet(server, client);
  if (!to_server.connection || !to_client.connection) FAIL() << Verdict(to_client.report);
  Must(to_server.connection->Write("ping"));
  EXPECT_EQ(Must(to_client.connection->Read()), "ping");
  to_server.connection.reset();
  EXPECT_EQ(Must(to_client.connection->Read()), "");

  const auto [impostor, stranger] = meet(client, unvouched);
  EXPECT_EQ(Verdict(impostor.report), "certificate_chain failed");
  EXPECT_EQ(Verdict(stranger.report), "identity_record failed");
  EXPECT_FALSE(impostor.connection || stranger.connection);

  verify::Peer anonymous;
  async::All({[&] { EXPECT_EQ(Verdict(verifier.CheckServer(target)), "verified"); },
              [&] {
                anonymous =
                    verifier.Accept(Must(listener.Next(30s)), {server.server, server.server_key});
              }});
  EXPECT_FALSE(anonymous.connection);
}

TEST(KeptKeys, RacingFirstUsesKeepOneKeyEachAndLoseNone) {
  const TempDir dir;
  const auto file = dir.path() / "new" / "pins.json";
  std::atomic<int> passed = 0;
  std::vector<std::function<void()>> tasks;
  tasks.reserve(12);
  for (int i = 0; i < 12; ++i) {
    tasks.emplace_back([&, i] {
      const verify::KeyPin pin{fmt::format("server {}", i % 4), "", std::to_string(i)};
      passed +=
          static_cast<int>(verify::CheckPin(file, pin, verify::PinWrite::kFirstUse, {}).passed());
    });
  }
  async::All(tasks);
  EXPECT_EQ(passed, 4);
  EXPECT_EQ(Json::parse(Must(ReadFile(file)))["pins"].size(), 4);
}

TEST(KeptKeys, ANewVersionIsAChangeAndADamagedFileIsLeftAlone) {
  using enum verify::PinWrite;
  const TempDir dir;
  const auto file = dir.path() / "pins.json";
  const verify::KeyPin first{"identity a", "1.0.0", "one"};
  const verify::KeyPin second{"identity a", "2.0.0", "two"};
  EXPECT_TRUE(CheckPin(file, first, kFirstUse, {}).passed());
  EXPECT_EQ(CheckPin(file, second, kFirstUse, {}).outcome, verify::Outcome::kFailed);
  EXPECT_TRUE(CheckPin(file, second, kChange, {}).passed());
  EXPECT_TRUE(CheckPin(file, first, kNever, {}).passed());
  dir.Write("pins.json", "{");
  EXPECT_THAT(CheckPin(file, first, kChange, {}).reason, StartsWith(file.string()));
  EXPECT_EQ(Must(ReadFile(file)), "{");
}

}  // namespace
}  // namespace ans::test
