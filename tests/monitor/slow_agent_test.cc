// One slow agent delays only its own checks.
#include <atomic>

#include "base/http/server.h"
#include "tests/monitor/fixture.h"

namespace ans::test {
namespace {

// Two agents in one lane of the built-in monitor. The schemas of one hang once both are active.
class SlowAgent : public Watched {
 protected:
  SlowAgent() {
    http::Router router;
    router.Get("/{name}", [this](const http::Request&) {
      if (hanging_) {
        ++hung_;
        async::Sleep(1h);
      }
      return http::BodyResponse("application/json", "{}");
    });
    const auto web = Testnet::Shared().dir() / "web";
    site_ = Must(http::Server::Start({.tls = http::TlsCredentials{Must(ReadFile(web / "tls.pem")),
                                                                  Must(ReadFile(web / "tls.key"))}},
                                     router));

    const auto lane = [&](const std::string& host) { return Sql("SELECT md5('" + host + "')")[0]; };
    std::string host;
    while (host.empty() || lane(host) != lane(healthy_.host)) host = UniqueLabel() + ".knot.test";
    Agent slow = NewAgent(host);
    const std::string url = environment["ANS_WEB_URL"];
    for (int i = 1; i < 16; ++i) {
      slow.request["agent_card_payload"]["protocolExtensions"][std::to_string(i)] = {
          {"schema", fmt::format("{}:{}/{}", url.substr(0, url.rfind(':')), site_->port(), i)},
          {"hash", FormatDigest(Sha256("{}"))}};
    }
    Activate(slow);
    hanging_ = true;
  }

  double Lag() {
    const std::string name = "\nans_monitor_lag_seconds ";
    const std::string metrics = Download(environment["ANS_INTERNAL_URL"] + "/metrics");
    return std::stod(metrics.substr(metrics.find(name) + name.size()));
  }

  const Agent healthy_ = Live();
  std::atomic<bool> hanging_ = false;
  std::atomic<int> hung_ = 0;
  std::unique_ptr<http::Server> site_;
};

TEST_F(SlowAgent, DelaysNoOtherInTheBuiltInMonitor) {
  AddInstance("monitor", [](cmd::Config& config) {
    config.monitor.concurrency = 1;
    config.fetch.timeout = 1h;
  });
  for (std::size_t cycles = 1; cycles <= 3; ++cycles) {
    Advance(kCycle);
    ASSERT_TRUE(Eventually([&] { return Gist(BuiltInFeed(), healthy_).size() >= cycles; }));
  }
  EXPECT_TRUE(Eventually([&] { return hung_ == 1 && Lag() < 5; })) << Lag();
}

TEST_F(SlowAgent, DelaysNoOtherInAThirdPartysMonitor) {
  async::Group running;
  running.Spawn([&] {
    (void)RunProcess({.argv = {BinaryDir() / "ansctl", "monitor", "run", "--cycle", "1s",
                               "--concurrency", "1", "--dir", dir.path() / "monitor"},
                      .environment = environment});
  });
  ASSERT_TRUE(Eventually([&] { return hung_ > 0; }));
  SwapCard(healthy_);
  EXPECT_TRUE(Eventually([&] {
    return ReadFile(dir.path() / "monitor/feed.jsonl").value_or("").contains("failure_detected");
  }));
}

TEST_F(SlowAgent, TheLagShowsAMonitorThatHasStopped) {
  hanging_ = false;
  Restart();
  Settle();
  Restart({}, "ra,log");
  Advance(kCycle + 1h);
  EXPECT_GE(Lag(), 3600);
  AddInstance("monitor");
  EXPECT_TRUE(Eventually([&] { return Lag() < 5; })) << Lag();
}

}  // namespace
}  // namespace ans::test
