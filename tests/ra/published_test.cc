// What the registry publishes in DNS while it works, seen with an ordinary client.
#include <fmt/format.h>

#include "cmd/ansd/server.h"
#include "tests/acme/proxy.h"
#include "tests/harness/judges.h"
#include "tests/harness/registry.h"

namespace ans::test {
namespace {

class LiveChallenges : public testing::Test, public PebbleProxy, public Registry {
 protected:
  LiveChallenges()
      : Registry(
            [url = directory_url()](cmd::Config& config) { config.acme.directory_url = url; }) {}

  std::string TokenOf(const Agent& agent) {
    return Sql("SELECT token FROM ra_orders WHERE registration_id = '" + agent.id + "'");
  }
};

TEST_F(LiveChallenges, TwoAtOneNameAreBothServedAndEachCleanupTakesOnlyItsOwn) {
  Inject("/chalZ",
         [](const Forward&) { return Problem(503, "serverInternal").With("Retry-After", "600"); });
  Agent first = NewAgent();
  Agent second = NewAgent(first.host, "2.0.0");
  Submit(first);
  Submit(second);
  const auto serves = [&](const std::string& token) {
    return std::ranges::count(Dig("_acme-challenge." + first.host, "TXT"), token) == 1;
  };
  const std::string of_first = TokenOf(first);
  const std::string of_second = TokenOf(second);
  ASSERT_NE(of_first, of_second);
  ASSERT_TRUE(Eventually([&] { return serves(of_first) && serves(of_second); }));

  Ok(provider, "DELETE", first.path());
  EXPECT_TRUE(Eventually([&] { return !serves(of_first); }));
  EXPECT_TRUE(serves(of_second));
  EXPECT_EQ(Dig("_acme-challenge." + first.host, "TXT").size(), 2) << "with the CA's value";

  Ok(provider, "DELETE", second.path());
  EXPECT_TRUE(Eventually([&] { return Dig("_acme-challenge." + first.host, "TXT").empty(); }));
}

TEST(BadgeRecords, NameThePublicUrlRatherThanAListenerOrTheAgent) {
  const std::string outside = Testnet::Shared().Env("ANS_WEB_URL") + "/registry";
  Registry registry([&](cmd::Config& config) {
    config.ra.public_url = outside;
    config.ra.official_log_url.reset();
  });
  Agent agent = registry.NewAgent();
  registry.Activate(agent);
  EXPECT_THAT(Dig("_ra-badge." + agent.host, "TXT"),
              testing::ElementsAre(fmt::format(
                  "v=ra-badge1; url={}/registration/{}; registrar=ans-testnet; version=v1.0.0",
                  outside, agent.id)));
  EXPECT_THAT(Dig("_ans-badge." + agent.host, "TXT"),
              testing::ElementsAre(fmt::format("v=ans-badge1; version=v1.0.0; url={}/v1/agents/{}",
                                               outside, agent.id)));
}

}  // namespace
}  // namespace ans::test
