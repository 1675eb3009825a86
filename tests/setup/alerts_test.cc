#include <fmt/format.h>
#include <regex>

#include "base/os/file.h"
#include "base/text/strings.h"
#include "cmd/ansd/server.h"
#include "tests/harness/registry.h"
#include "tests/support/token.h"

namespace ans::test {
namespace {

std::string RulesFile() { return SourceDir() / "packaging/alerts.yml"; }
std::string RuleTestsFile() { return SourceDir() / "tests/setup/alerts_test.yml"; }

// The first group of each match.
std::set<std::string> Matches(const std::string& text, const char* pattern) {
  const std::regex regex(pattern);
  return {std::sregex_token_iterator(text.begin(), text.end(), regex, 1), {}};
}

// Whether a line of /metrics is a series that `selector`, such as name{a="b",c=~"d|e"}, picks.
bool Picks(const std::string& selector, const std::string& line) {
  if (selector.substr(0, selector.find('{')) != line.substr(0, line.find_first_of("{ ")))
    return false;
  return std::ranges::all_of(
      Matches(selector, R"((\w+=~?"[^"]*"))"), [&](const std::string& label) {
        const std::string pattern =
            std::regex_replace(label, std::regex(R"re(=~?"(.*)")re"), "=\"($1)\"");
        return std::regex_search(line, std::regex("[{,]" + pattern));
      });
}

TEST(Alerts, PromtoolAcceptsThemAndEachFiresWhenItShould) {
  EXPECT_EQ(Matches(Must(ReadFile(RulesFile())), R"(- alert: (\w+))"),
            Matches(Must(ReadFile(RuleTestsFile())), R"(alertname="(\w+))"));
  EXPECT_EQ(Matches(Must(ReadFile(RulesFile())), R"(- alert: (\w+))"),
            Matches(Must(ReadFile(SourceDir() / "docs/production.md")), R"(`(Ans[A-Z]\w+)`)"));
  if (Exec({"sh", "-c", "command -v promtool"}).exit_code != 0)
    GTEST_SKIP() << "promtool is not installed";
  EXPECT_THAT(Output({"promtool", "check", "rules", "--lint-fatal", RulesFile()}),
              testing::HasSubstr("SUCCESS"));
  EXPECT_THAT(Output({"promtool", "test", "rules", RuleTestsFile()}),
              testing::HasSubstr("SUCCESS"));
}

TEST(Alerts, TheRealFailuresExportEverySeriesThatTheRulesSelect) {
  if (!std::filesystem::exists(kSoftHsm)) GTEST_SKIP() << "SoftHSM is not installed";
  const TempDir token;
  UseNewToken(token.path() / "slots", "1234");
  const Testnet& net = Testnet::Shared();
  Registry registry([&](cmd::Config& config) {
    if (config.keys) config.keys->token = {kSoftHsm, "ans", "1234", {certs::KeyPurpose::kRoot}};
  });

  std::set<std::string> unseen =
      Matches(Must(ReadFile(RulesFile())), R"(\b(ans_[a-z_]+(\{[^}]*\})?))");
  ASSERT_GT(unseen.size(), 15);
  cmd::Server* scraped = &registry.server();
  const auto exports = [&](const std::string& selector) {
    return Eventually([&] {
      const auto lines = Split(
          registry.Download(fmt::format("http://127.0.0.1:{}/metrics", scraped->port("internal"))),
          '\n');
      const auto seen = [&](const std::string& wanted) {
        return std::ranges::any_of(lines, [&](const auto& line) { return Picks(wanted, line); });
      };
      std::erase_if(unseen, seen);
      return seen(selector);
    });
  };

  const Account stranger{.key = "no:key"};
  EXPECT_EQ(registry.Call(stranger, "GET", "/registrations").status, 401);
  EXPECT_EQ(
      registry
          .Call(stranger, "POST", registry.environment["ANS_INTERNAL_URL"] + "/internal/v1/events",
                Json::object())
          .status,
      401);

  Agent kept = registry.NewAgent();
  Agent lost = registry.NewAgent("manual.test");
  registry.Activate(kept);
  registry.Activate(lost);
  Agent heir = registry.NewAgent(registry.other, lost.host, "2.0.0");
  registry.Activate(heir);

  net.Control("stop", "pebble");
  Agent without_ca = registry.NewAgent("coredns.test");
  registry.Submit(without_ca);
  EXPECT_TRUE(exports(R"(ans_registrations_waiting{for="acme_ca"})"));
  scraped = &registry.AddInstance("log", [&](cmd::Config& config) {
    config.public_listener.tls = {Must(ReadFile(net.dir() / "web/tls.pem")),
                                  Must(ReadFile(net.dir() / "web/tls.key"))};
    // Nothing listens there.
    config.nats = {.url = "nats://" + Split(net.Env("ANS_TESTNET_ACME"), '/')[2]};
  });
  EXPECT_TRUE(exports("ans_log_nats_up"));
  net.Control("start", "pebble");

  net.Control("stop", "knot");
  registry.Advance(2h);
  EXPECT_TRUE(exports(R"(ans_monitor_checks_total{outcome="unknown"})"));
  registry.Advance(91 * 24h);
  EXPECT_TRUE(exports(R"(ans_dns_updates_total{zone="knot.test",outcome="failed"})"));
  net.Control("start", "knot");

  EXPECT_THAT(unseen, testing::IsEmpty());
}

}  // namespace
}  // namespace ans::test
