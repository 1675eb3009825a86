// What the registry asks of the ACME CA, and when.
#include "cmd/ansd/server.h"
#include "tests/acme/proxy.h"
#include "tests/dns/servers.h"
#include "tests/harness/judges.h"
#include "tests/harness/registry.h"

namespace ans::test {
namespace {

class Ordering : public testing::Test, public PebbleProxy, public Registry {
 protected:
  Ordering()
      : Registry(
            [url = directory_url()](cmd::Config& config) { config.acme.directory_url = url; }) {}

  bool RestsForOver(Duration pause) {
    return !Sql("SELECT 1 FROM base_jobs WHERE kind = 'ra.order' AND leased_by IS NULL "
                "AND run_at > timestamptz '" +
                FormatTime(clock.Now() + pause) + "'")
                .empty();
  }
  bool OrdersEnd() {
    return Eventually(
        [&] { return Sql("SELECT 1 FROM base_jobs WHERE kind = 'ra.order'").empty(); });
  }

  Agent agent_ = NewAgent();
};

TEST_F(Ordering, AnOrderInProcessingIsPolledOnlyAfterItsRetryAfter) {
  Inject("/finalize-order", Patch({{"status", "processing"}}, "300"));
  Submit(agent_);
  ASSERT_TRUE(Eventually([&] { return RestsForOver(4min); }));
  EXPECT_FALSE(RestsForOver(301s));
  EXPECT_EQ(Requests("/my-order"), 0);
  Advance(5min);
  AwaitState(agent_, "ACTIVE");
  EXPECT_EQ(Requests("/finalize-order"), 1);
}

TEST_F(Ordering, ARefusingCaIsAskedEverLessOftenAndOnlyUntilTheDeadline) {
  Inject("/order-plz", [](const Forward&) { return Problem(500, "serverInternal"); });
  Submit(agent_);
  // Each jump of the clock lets it try once more, until its pause has outgrown the jump.
  ASSERT_TRUE(Eventually([&] {
    Advance(5s);
    return RestsForOver(20s);
  }));
  EXPECT_LT(Requests("/order-plz"), 20);

  Inject("/order-plz",
         [](const Forward&) { return Problem(503, "serverInternal").With("Retry-After", "240"); });
  Advance(1h);
  EXPECT_TRUE(Eventually([&] { return RestsForOver(3min); }));
  Advance(72h);
  EXPECT_EQ(AwaitState(agent_, "FAILED")["failure"]["code"], "TIMED_OUT");
  EXPECT_TRUE(OrdersEnd());
}

TEST_F(Ordering, NothingIsOrderedForAFailingRegistrationOnceItIsCancelled) {
  Inject("/order-plz",
         [](const Forward&) { return Problem(429, "rateLimited").With("Retry-After", "600"); });
  Submit(agent_);
  ASSERT_TRUE(Eventually([&] { return RestsForOver(5min); }));
  const std::size_t placed = Requests("/order-plz");
  Ok(provider, "DELETE", agent_.path());
  Inject();
  Advance(1h);
  EXPECT_TRUE(OrdersEnd());
  EXPECT_EQ(Requests("/order-plz"), placed);
}

TEST_F(Ordering, WithAValidAuthorizationNoChallengeIsAnsweredAndOurTokenIsAwaited) {
  Agent first = NewAgent("manual.test");
  Activate(first);
  // Pebble reuses half of its authorizations, and then only our token is listed.
  Json status;
  for (int minor = 1; status["dns_records"].size() != 1; ++minor) {
    ASSERT_LT(minor, 40);
    if (minor > 1) Ok(provider, "DELETE", agent_.path());
    agent_ = NewAgent(first.host, "1." + std::to_string(minor) + ".0");
    Submit(agent_);
    status = Await(agent_);
  }
  const std::size_t answered = Requests("/chalZ");
  EXPECT_EQ(status["waiting_for"], "dns_challenge");
  EXPECT_EQ(Requests("/finalize-order"), 1);
  EXPECT_NE(PublishAndCheck(agent_, status)["state"], "PENDING_VALIDATION");
  EXPECT_EQ(Requests("/finalize-order"), 2);
  EXPECT_EQ(Requests("/chalZ"), answered);
}

TEST_F(Ordering, AChallengeIsAnsweredOnlyOnceTheLaggingNameServerHasIt) {
  const dns::Name zone = dns::Named("unsigned.test");
  const dns::Knot lagging({{"unsigned.test", dns::ZoneHead(zone.text())}});
  Restart({}, "log");
  const cmd::Server& instance = AddInstance("ra", [&](cmd::Config& config) {
    std::ranges::find(config.zones, zone, &dns::ZoneOptions::name)
        ->name_servers.push_back(lagging.endpoint());
  });
  api_url = "http://127.0.0.1:" + std::to_string(instance.port("api"));
  agent_ = NewAgent(zone.text());
  Submit(agent_);
  EXPECT_THAT(AwaitWaiting(agent_, "dns")["waiting_detail"].dump(),
              testing::HasSubstr(lagging.endpoint().text()));
  EXPECT_EQ(Requests("/chalZ"), 0);

  const dns::Name name = dns::Named("_acme-challenge." + agent_.host);
  std::vector<dns::Record> records;
  for (const std::string& value : Dig(name.text(), "TXT")) records.push_back(dns::Txt(name, value));
  Must(Must(dns::MakeProvider(zone, lagging.options()))->Apply({.add = records}));
  AwaitState(agent_, "PENDING_DNS");
  EXPECT_GT(Requests("/chalZ"), 0);
}

}  // namespace
}  // namespace ans::test
