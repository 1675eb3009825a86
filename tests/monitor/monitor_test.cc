#include "base/http/server.h"
#include "dns/wire/message.h"
#include "monitor/report.h"
#include "ra/integrity/local_source.h"
#include "ra/lifecycle/transaction.h"
#include "tests/monitor/fixture.h"

namespace ans::test {
namespace {

using Monitor = Watched;

TEST_F(Monitor, EachTamperingIsReportedAtItsOwnCheckWithSignedEvidence) {
  const std::vector<std::pair<std::string, std::vector<std::string>>> tamperings{
      {"passed", {"add _ans.{}. 1 TXT \"v=spf1 -all\""}},
      {"_ans MISSING", {"delete _ans.{}."}},
      {"_ans MISMATCH", {"delete _ans.{}.", "add _ans.{}. 1 TXT \"v=ans1; url=https://e.test/\""}},
      {"_ans UNEXPECTED", {"add _ans.{}. 1 TXT \"v=ans1; url=https://e.test/\""}},
      {"_ra-badge MISSING", {"delete _ra-badge.{}."}},
      {"_ans-badge MISSING", {"delete _ans-badge.{}."}},
      {"TLSA MISSING", {"delete _443._tcp.{}."}},
      {"TLSA UNEXPECTED", {"add _443._tcp.{}. 1 TLSA 3 1 1 " + std::string(64, 'a')}},
      {"HTTPS MISSING", {"delete {}. HTTPS"}},
  };
  std::vector<Agent> agents;
  for (auto [expected, updates] : tamperings) {
    agents.push_back(Live());
    for (std::string& update : updates) update.replace(update.find("{}"), 2, agents.back().host);
    UpdateAsOwner(updates);
  }
  const Agent card = Live("coredns.test");
  const std::string served = SwapCard(card);
  const Agent schema = Live("unsigned.test");
  const Json& extension = schema.request["agent_card_payload"]["protocolExtensions"]["a2a"];
  Must(WriteFileAtomically(FileAt(extension["schema"]), "{}"));

  const ProcessOutput run = RunOnce();
  EXPECT_EQ(run.exit_code, 3) << run.err;
  const std::vector<Json> reports = Lines(run.out);
  for (std::size_t i = 0; i < agents.size(); ++i) {
    EXPECT_THAT(Gist(reports, agents[i]), ElementsAre(tamperings[i].first));
  }
  EXPECT_THAT(Gist(reports, card), ElementsAre("agent_card MISMATCH"));
  EXPECT_THAT(Gist(reports, schema), ElementsAre("schema MISMATCH"));

  const auto key =
      Must(certs::PublicKey::Parse(Must(ReadFile(dir.path() / "monitor/monitor.pub"))));
  EXPECT_EQ(Lines(Must(ReadFile(dir.path() / "monitor/feed.jsonl"))), reports);
  for (Json report : reports) {
    const std::string signature = report["signature"];
    report.erase("signature");
    EXPECT_TRUE(certs::VerifyDetached(key, signature, report));
    if (report["fqdn"] == card.host) {
      EXPECT_EQ(report["evidence"]["content_sha256"], FormatDigest(Sha256(served)));
    }
    if (report["fqdn"] != agents[2].host) continue;
    const std::string packet = Must(FromBase64(report["evidence"].value("dns_answer", "")));
    const auto answer = Must(dns::wire::ParseMessage(packet));
    const std::string owner = "_ans." + agents[2].host + ".";
    EXPECT_EQ(report["check"]["actual_value"], answer.Find(owner, dns::Type::kTxt).at(0).value);
    EXPECT_THAT(answer.Find(owner, static_cast<dns::Type>(46)), SizeIs(1)) << "its RRSIG";
  }
}

TEST_F(Monitor, ValidatesDnssecFromItsOwnAnchors) {
  const Agent agent = Live();
  const auto with_anchor = [&](const std::string& zone) {
    const std::string anchor = zone + " IN DS 1 13 2 " + std::string(64, 'a') + "\n";
    return Gist(Lines(RunOnce({"--dnssec-anchors", dir.Write("anchors", anchor)}).out), agent);
  };
  EXPECT_THAT(with_anchor("knot.test."), Contains("_ans DNSSEC_BOGUS"));
  EXPECT_THAT(with_anchor("elsewhere.test."), Contains("_ans DNSSEC_STRIPPED"));
}

TEST_F(Monitor, TheLifecycleItselfCausesNoFailure) {
  const Agent first = Live("manual.test");
  // The next version's card and records are out before the log has it.
  Agent second = NewVersion(first, "1.1.0");
  second.request["agent_card_url"] = first.request["agent_card_url"];
  Submit(second);
  const Json asked = PublishAndCheck(second, Await(second));
  ASSERT_EQ(asked["state"], "PENDING_DNS");
  EXPECT_THAT(Seen(first), ElementsAre("passed"));
  Restart({}, "ra");
  std::vector<std::string> updates;
  for (const Json& record : asked["dns_records"])
    updates.push_back("add " + record.value("zone_line", ""));
  UpdateAsOwner(updates);
  EXPECT_THAT(Seen(first), testing::AnyOf(ElementsAre("passed"), ElementsAre("incomplete")));
  Restart({}, "ra,log");
  Ok(second.owner, "POST", second.path() + "/check");
  AwaitState(first, "DEPRECATED");
  Settle();
  EXPECT_EQ(RunOnce().exit_code, 0);

  // Its owner leaves a revoked version's records in place.
  Revoke(first);
  Settle();
  const std::vector<Json> reports = Lines(RunOnce().out);
  EXPECT_THAT(Gist(reports, second), ElementsAre("passed"));
  EXPECT_THAT(Gist(reports, first), IsEmpty());
}

TEST_F(Monitor, ARolloverOrALogThatLagsCausesNoFailure) {
  const Agent agent = Live();
  Ok(agent.owner, "POST", "/renew",
     {{"ans_name", agent.name()}, {"server_certificate_csr", NewCsr(NewKey(), agent.host)}});
  ASSERT_TRUE(Eventually([&] { return Dig("_443._tcp." + agent.host, "TLSA").size() == 4; }));
  EXPECT_THAT(Seen(agent), testing::AnyOf(ElementsAre("passed"), ElementsAre("incomplete")));
  Await(agent);
  Settle();
  EXPECT_THAT(Seen(agent), ElementsAre("passed"));

  Restart({}, "ra");
  const ra::Context& context = server().registry().context();
  const auto which =
      Must(context.database.Read([&](db::Tx& tx) { return ra::LoadRegistration(tx, agent.id); }));
  Must(ra::Change(context, which, ra::kSystem, [](ra::Transaction& change, ra::Registration& live) {
    return change.Fire(live, ra::Event::kRevoked, {"UNSPECIFIED", ""});
  }));
  ASSERT_TRUE(Eventually([&] { return RecordsOf(agent.host).empty(); }));
  EXPECT_THAT(Seen(agent), ElementsAre("incomplete"));
}

TEST_F(Monitor, WhatCannotBeFetchedWithinTheLimitsIsNoMismatch) {
  const Agent absent = Live();
  const Agent huge = Live();
  const Agent private_address = Live();
  std::filesystem::remove(FileAt(absent.request["agent_card_url"]));
  Must(WriteFileAtomically(FileAt(huge.request["agent_card_url"]), std::string(3 << 20, ' ')));
  const ProcessOutput run = RunOnce();
  EXPECT_EQ(run.exit_code, 4);
  EXPECT_THAT(Gist(Lines(run.out), absent), ElementsAre("incomplete"));
  EXPECT_THAT(Gist(Lines(run.out), huge), ElementsAre("incomplete"));
  EXPECT_THAT(run.out, HasSubstr("2097152"));
  environment["ANS_ALLOWED_RANGES"] = "";
  EXPECT_THAT(Seen(private_address), ElementsAre("incomplete"));
}

TEST_F(Monitor, AThirdPartyKeepsItsKeyPinAndPlaceAndBoundsItsFeed) {
  const Agent first = Live();
  EXPECT_THAT(RunOnce({"--log-key-pin", FormatDigest(Sha256("another key"))}).err,
              HasSubstr("UNTRUSTED_KEYS"));
  const Json before = Lines(RunOnce().out).at(0);
  Must(server().registry().log->RotateKeys());
  const Agent second = Live();
  const std::vector<Json> after = Lines(RunOnce().out);
  EXPECT_THAT(Gist(after, first), ElementsAre("passed"));
  EXPECT_THAT(Gist(after, second), ElementsAre("passed"));
  EXPECT_EQ(after.at(0)["monitor_id"], before["monitor_id"]);

  const auto folder = dir.path() / "monitor";
  EXPECT_EQ(Must(ParseJson(Must(ReadFile(folder / "state.json"))))["after"],
            Public("/v1/events")["events"].back()["sequence_number"]);
  RunOnce({"--feed-size", "2"});
  EXPECT_THAT(Lines(Must(ReadFile(folder / "feed.jsonl"))), SizeIs(1));
  EXPECT_THAT(Lines(Must(ReadFile(folder / "feed.previous.jsonl"))), SizeIs(1));

  const Registry impostor;
  EXPECT_THAT(RunOnce({"--public-url", impostor.public_url}).err, HasSubstr("UNTRUSTED_KEYS"));
}

TEST_F(Monitor, AThirdPartyThatKeepsRunningFindsAnAgentInEveryCycle) {
  const Agent agent = Live();
  async::Group running;
  running.Spawn([&] {
    (void)RunProcess({.argv = {BinaryDir() / "ansctl", "monitor", "run", "--cycle", "1s", "--dir",
                               dir.path() / "monitor"},
                      .environment = environment});
  });
  const auto feed_has = [&](const char* text) {
    return Eventually(
        [&] { return ReadFile(dir.path() / "monitor/feed.jsonl").value_or("").contains(text); });
  };
  EXPECT_TRUE(feed_has("integrity_check_passed"));
  SwapCard(agent);
  EXPECT_TRUE(feed_has("integrity_failure_detected"));
}

TEST_F(Monitor, InstancesShareEachCycleAndCountAsOneMonitor) {
  std::vector<Agent> agents;
  while (agents.size() < 6) agents.push_back(Live());
  SwapCard(agents[0]);
  std::mutex mutex;
  std::vector<Json> hooked;
  http::Router router;
  router.Post("/hook", [&](const http::Request& request) {
    const std::lock_guard lock(mutex);
    if (request.headers.Get("Authorization") == "Bearer secret") {
      hooked.push_back(Must(request.JsonBody()));
    }
    return http::Response();
  });
  const auto hook = Must(http::Server::Start({}, router));
  for (int i = 0; i < 2; ++i) {
    AddInstance("monitor", [&](cmd::Config& config) {
      config.monitor.cycle = 24h;
      config.monitor.feed_size = 8;
      config.monitor.webhook = {fmt::format("http://127.0.0.1:{}/hook", hook->port()), "secret"};
    });
  }

  std::set<std::size_t> sizes;
  for (int hour = 0; hour < 24; ++hour) {
    Pass(1h);
    sizes.insert(BuiltInFeed().size());
  }
  EXPECT_GT(sizes.size(), 1) << "the checks are spread";
  const std::vector<Json> feed = BuiltInFeed();
  EXPECT_THAT(Gist(feed, agents[0]), ElementsAre("agent_card MISMATCH"));
  for (const Agent& agent : std::span(agents).subspan(1)) {
    EXPECT_THAT(Gist(feed, agent), ElementsAre("passed"));
  }

  Pass(24h);
  EXPECT_THAT(BuiltInFeed(), SizeIs(8));
  EXPECT_THAT(Ok(admin, "GET", "/admin/monitors")["monitors"], SizeIs(1));
  EXPECT_EQ(StateOf(agents[0]), "ACTIVE");
  const std::lock_guard lock(mutex);
  EXPECT_THAT(Gist(hooked, agents[0]), SizeIs(2));
  EXPECT_THAT(hooked, SizeIs(2));
}

// A real agent's entry, with its card at another URL or none.
class WithCard : public ra::integrity::LocalSource {
 public:
  WithCard(const ra::Context& context, std::string url)
      : LocalSource(context), url_(std::move(url)) {}

  Result<monitor::SealedHost> Sealed(const dns::Name& host) override {
    monitor::SealedHost agents = ANS_TRY(LocalSource::Sealed(host));
    auto& agent = agents.begin()->second;
    agent.card_url = url_;
    agent.schemas.clear();
    if (url_.empty()) agent.card_hash.clear();
    return agents;
  }

 private:
  std::string url_;
};

TEST_F(Monitor, FetchesFromOneServerKeepToTheLimitAndNoCardIsNotAttested) {
  const dns::Name host = Must(dns::Name::Parse(Live().host));
  const ra::Context& context = server().registry().context();
  std::atomic<int> under_way = 0;
  std::atomic<bool> exceeded = false;
  async::Event overlapped;
  http::Fetcher fetcher({.resolve = [&](const std::string&) -> Result<std::vector<std::string>> {
    const int count = ++under_way;
    if (count > 2) exceeded = true;
    if (count == 2) overlapped.Set();
    overlapped.WaitFor(30s);
    (void)context.resolver.Lookup(host, dns::Type::kA);
    --under_way;
    return Unavailable("no address");
  }});
  monitor::Inspector inspector(context.zones.authority(), context.resolver, fetcher, 2);
  WithCard source(context, "https://site.test/card.json");
  async::All(std::vector<std::function<void()>>(12, [&] {
    EXPECT_THAT(Must(inspector.Inspect(source, host)).at(0).unknown, HasSubstr("no address"));
  }));
  EXPECT_TRUE(overlapped.IsSet());
  EXPECT_FALSE(exceeded);

  WithCard none(context, "");
  const auto reports = Must(monitor::SignReports(Must(inspector.Inspect(none, host)).at(0),
                                                 NewKey(), "test", clock.Now()));
  EXPECT_EQ(Must(ParseJson(reports.at(0).json))["checked"]["agent_card"], "not_attested");
}

}  // namespace
}  // namespace ans::test
