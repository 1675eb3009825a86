#include "base/http/server.h"
#include "tests/monitor/fixture.h"
#include "verify/documents.h"

namespace ans::test {
namespace {

class MissingFiles : public Watched {
 protected:
  void RemoveCard(const Agent& agent) {
    std::filesystem::remove(FileAt(agent.request["agent_card_url"]));
  }
};

TEST_F(MissingFiles, TheRegistrySuspendsForALasting404ButNotForABriefOne) {
  const Agent gone = Live();
  const Agent deploying = Live();
  for (const Agent& agent : {gone, deploying}) {
    RemoveCard(agent);
    AccuseTwice(agent);
    EXPECT_EQ(StateOf(agent), "ACTIVE");
  }
  PublishCard(deploying);
  Restart({}, "ra,log");
  Pass(kRecheck);
  EXPECT_EQ(Badge(gone)["status_proof"]["data"]["status"], "SUSPENDED");

  // The next deployment starts afresh.
  RemoveCard(deploying);
  AccuseTwice(deploying);
  EXPECT_EQ(StateOf(deploying), "ACTIVE");
  PublishCard(gone);
  Pass(kRecheck);
  EXPECT_EQ(StateOf(gone), "ACTIVE");
}

TEST_F(MissingFiles, TheBuiltInMonitorReportsASchemaOnceItsAbsenceHasLasted) {
  const Agent agent = Live();
  std::filesystem::remove(
      FileAt(agent.request["agent_card_payload"]["protocolExtensions"]["a2a"]["schema"]));
  AddInstance("monitor");
  Pass(kCycle, 2);
  EXPECT_THAT(Gist(BuiltInFeed(), agent), testing::Each("incomplete"));
  Pass(kCycle, 3);
  EXPECT_THAT(Gist(BuiltInFeed(), agent), Contains("schema MISMATCH"));
  EXPECT_EQ(Sql("SELECT record_type FROM ra_monitor_votes"), "schema");
}

TEST_F(MissingFiles, AThirdPartyRemembersAnAbsenceFromRunToRun) {
  const Agent agent = Live();
  const auto run = [&] { return Gist(Lines(RunOnce({"--missing-period", "1s"}).out), agent); };
  RemoveCard(agent);
  EXPECT_THAT(run(), ElementsAre("incomplete"));
  EXPECT_TRUE(Eventually([&] { return run() == std::vector<std::string>{"agent_card MISMATCH"}; }));
  PublishCard(agent);
  EXPECT_THAT(run(), ElementsAre("passed"));
  RemoveCard(agent);
  EXPECT_THAT(run(), ElementsAre("incomplete"));
}

TEST(Absence, OnlyA404OrA410CountsAndOnlyTheFileItselfClearsIt) {
  const certs::PrivateKey key = NewKey();
  const std::string chain = BuyCertificate(key.pem(), "site.knot.test");
  http::Router router;
  router.Get("/{status}", [](const http::Request& request) {
    return http::Response{.status =
                              static_cast<int>(ParseInt(request.Param("status")).value_or(0))};
  });
  const auto site =
      Must(http::Server::Start({.tls = http::TlsCredentials{chain, key.pem()}}, router));
  http::Fetcher fetcher({.allowed_ranges = {Must(http::AddressRange::Parse("127.0.0.1/32"))},
                         .trusted_roots = Must(ReadFile(Testnet::Shared().Env("ANS_WEBPKI_ROOTS"))),
                         .resolve = [](const std::string&) -> Result<std::vector<std::string>> {
                           return std::vector<std::string>{"127.0.0.1"};
                         }});

  using enum verify::Outcome;
  std::map<std::string, Time> since;
  Time now;
  for (const auto& [status, outcome] : {std::pair(503, kCouldNotCheck),
                                        {503, kCouldNotCheck},
                                        {410, kCouldNotCheck},
                                        {500, kCouldNotCheck},
                                        {410, kFailed},
                                        {404, kFailed},
                                        {200, kPassed},
                                        {404, kCouldNotCheck}}) {
    const std::string url = fmt::format("https://site.knot.test:{}/{}", site->port(), status);
    const verify::Finding found = verify::CheckSchema(fetcher, {.url = url, .hash = Sha256("")});
    EXPECT_EQ(verify::WeighAbsence(found, "file", since, now += 1h, 30min).outcome, outcome)
        << found.reason;
  }
}

}  // namespace
}  // namespace ans::test
