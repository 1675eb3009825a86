// The clock runs ahead and comes back, or is set back. Nothing may wait for the wrong date.
#include "tests/identity/fixture.h"
#include "tests/monitor/fixture.h"
#include "verify/checks/registrar.h"

namespace ans::test {
namespace {

using testing::AllOf;
using testing::Not;

std::string Year(Time time) { return FormatTime(time).substr(0, 4); }

class ClockJump : public testing::Test, public Registry {
 protected:
  ClockJump() : Registry([](cmd::Config& config) { config.ra.record_ttl = 3600; }) {}

  Agent Live() {
    Agent agent = NewAgent();
    Activate(agent);
    return agent;
  }
  std::string Identity(const Agent& agent) { return Certificates(agent)["identity_certificate"]; }
  std::string CountAhead(const std::string& table, const std::string& column, Duration by = 1min) {
    return Sql(fmt::format("SELECT count(*) FROM {} WHERE {} > '{}'", table, column,
                           FormatTime(clock.Now() + by)));
  }
  // By openssl, from the address in the certificate.
  std::string AskOcsp(const std::string& chain) {
    const certs::Chain parsed = Must(certs::ParseChain(chain));
    return Exec({"openssl", "ocsp", "-no_proxy", "127.0.0.1", "-noverify", "-no_nonce", "-issuer",
                 dir.Write("issuer.pem", parsed.at(1).pem()), "-cert", dir.Write("leaf.pem", chain),
                 "-url", parsed.front().ocsp_urls().at(0)})
        .out;
  }
};

TEST_F(ClockJump, CrlsAndTheBundleAreSignedAgainThoughNobodyAsks) {
  const std::string chain = Identity(Live());
  const std::string documents = Sql("SELECT count(*) FROM ca_documents");
  Advance(30 * 24h);  // past the bundle's renewal too
  ASSERT_TRUE(
      Eventually([&] { return CountAhead("ca_documents", "issued_at", -1h) == documents; }));
  const Json ahead = Public("/pki/bundle.json")["data"];
  Advance(-30 * 24h);
  EXPECT_TRUE(Eventually([&] { return CountAhead("ca_documents", "issued_at") == "0"; }));
  EXPECT_EQ(VerifyIdentity(*this, chain), "OK");
  EXPECT_GT(Public("/pki/bundle.json")["data"]["number"], ahead["number"]);

  Advance(-10min);
  EXPECT_TRUE(Eventually([&] { return CountAhead("ca_documents", "issued_at") == "0"; }));
}

TEST_F(ClockJump, AReaderGetsNothingThatWasSignedAhead) {
  const Agent agent = Live();
  const std::string chain = Identity(agent);
  server().worker().Stop(1s);
  const auto badge_date = [&] { return Badge(agent)["status_proof"]["data"]["iat"]; };
  clock.Advance(48h);
  const std::string ocsp = AskOcsp(chain);
  ASSERT_EQ(VerifyIdentity(*this, chain), "OK");
  ASSERT_GT(badge_date(), UnixSeconds(clock.Now() - 1h));

  clock.Advance(-48h);
  EXPECT_EQ(VerifyIdentity(*this, chain), "OK");
  EXPECT_THAT(AskOcsp(chain), AllOf(HasSubstr(": good"), Not(HasSubstr("WARNING")), Not(ocsp)));
  EXPECT_LT(badge_date(), UnixSeconds(clock.Now() + 1min));
  EXPECT_EQ(Sql("SELECT count(*) FROM base_jobs WHERE kind = 'ca_resign' AND run_at <= now()"), "1")
      << "the CRL's timer is set anew";
}

TEST_F(ClockJump, ARevocationNeitherLeavesTheCrlNorWaitsForItsDate) {
  const Agent agent = Live();
  const std::string chain = Identity(agent);
  ASSERT_EQ(Revoke(agent).status, 200);
  server().worker().Stop(1s);
  // So far ahead that the certificate seems long expired, and was revoked only then.
  clock.Advance(800 * 24h);
  const std::string far = Year(clock.Now());
  Sql("UPDATE ca_certificates SET revoked_at = '" + FormatTime(clock.Now()) +
      "' WHERE revoked_at IS NOT NULL");
  const std::string url = Must(certs::ParseChain(chain)).front().crl_urls().at(0);
  Download(url);
  clock.Advance(-800 * 24h);

  EXPECT_EQ(VerifyIdentity(*this, chain), "certificate revoked");
  const std::string then = " " + far + " GMT";
  EXPECT_THAT(Output({"openssl", "crl", "-inform", "DER", "-noout", "-text"}, Download(url)),
              Not(HasSubstr(then)));
  EXPECT_THAT(AskOcsp(chain), AllOf(HasSubstr(": revoked"), Not(HasSubstr(then))));
}

TEST_F(ClockJump, AWaitForCachesThatBeganAheadLastsOneTtl) {
  const Agent renewing = Live();
  Agent bump = NewAgent(Live().host, "1.1.0");
  Advance(48h);
  Ok(provider, "POST", "/renew",
     {{"ans_name", renewing.name()}, {"server_certificate_csr", NewCsr(NewKey(), renewing.host)}});
  Submit(bump);
  AwaitWaiting(renewing, "dns_ttl");
  AwaitWaiting(bump, "dns_ttl");
  Advance(-48h);
  ASSERT_TRUE(Eventually([&] {
    return CountAhead("ra_certificates", "usable_at", 70min) == "0" &&
           CountAhead("ra_certificates", "usable_at", 50min) == "2";
  }));
  Advance(61min);
  EXPECT_EQ(Await(renewing)["renewal"]["state"], "DONE");
  const Json status = AwaitState(bump, "ACTIVE");
  EXPECT_EQ(status["certificates"]["identity"]["renewal_due"], true) << "it is not valid yet";
  EXPECT_EQ(status["certificates"]["server"]["renewal_due"], false);
}

TEST_F(ClockJump, ATurnAtTheAcmeCaThatWasGivenAheadIsNotWaitedFor) {
  Live();
  Restart([&] {
    ASSERT_EQ(Sql("UPDATE acme_turns SET holder = gen_random_uuid(), "
                  "held_until = now() + interval '2 days' RETURNING 1"),
              "1");
  });
  EXPECT_THAT(LoggedStates(Live()), ElementsAre("registered"));
}

TEST_F(ClockJump, TheNextRotationRetiresAKeyThatWasRetiredAhead) {
  Advance(48h);
  Ok(admin, "POST", "/admin/log/rotate-key");
  Advance(-48h);
  Ok(admin, "POST", "/admin/log/rotate-key");
  const auto keys = Must(tlog::KeySet::TrustOnFirstUse(Public("/v1/keys")));
  ASSERT_THAT(keys.keys(), SizeIs(6));
  for (const tlog::PublishedKey& key : keys.keys()) EXPECT_LT(key.retired_at, clock.Now() + 1min);
}

TEST_F(ClockJump, AVerifierKeepsKeysForAMinuteWhateverTheDate) {
  const auto first = Must(tlog::KeySet::TrustOnFirstUse(Public("/v1/keys")));
  const tlog::PublishedKey& key = first.Current(tlog::KeyPurpose::kLog);
  http::Client client;
  JumpingClock own;
  verify::PinnedRegistrar registrar({.id = first.registrar_id(), .url = public_url},
                                    key.fingerprint(), client, own, 30s);
  const auto known = [&] { return Must(registrar.Keys(key.kid()))->keys().size(); };
  ASSERT_EQ(known(), 2);
  own.Advance(-48h);
  ASSERT_EQ(known(), 2);
  Ok(admin, "POST", "/admin/log/rotate-key");
  own.Advance(61s);
  EXPECT_EQ(known(), 4);
}

TEST_F(ClockJump, TheCheckNamesEachKindOfLeftover) {
  const auto report = [&] { return Split(Ansctl({"admin", "check"}).out, '\n'); };
  const auto line = [](const std::string& code, const std::string& text) {
    return Contains(AllOf(testing::StartsWith(code + "  "), HasSubstr(text)));
  };
  const Agent old = Live();
  const Agent revoked = Live();
  EXPECT_THAT(report(), Not(Contains(HasSubstr("FUTURE_"))));
  Advance(48h);
  Agent next = NewVersion(old, "1.1.0");
  Activate(next);
  ASSERT_EQ(Revoke(revoked).status, 200);
  Ok(admin, "POST", "/admin/log/rotate-key");
  ASSERT_EQ(VerifyIdentity(*this, Identity(next)), "OK");
  server().worker().Stop(1s);
  EXPECT_THAT(report(), Not(Contains(HasSubstr("FUTURE_"))));
  clock.Advance(-48h);

  // As release 0.1.0 left them.
  const std::string then = "now() + interval '2 days'";
  const std::string id = "'" + old.id + "'";
  Sql("INSERT INTO base_jobs (kind, key, run_at, leased_until) VALUES ('ra.order', 'o', " + then +
      ", " + then + ")");
  Sql("INSERT INTO dns_doubts VALUES ('host/x', 'x.knot.test', 'TXT', 'x', 'x', 1, " + then + ")");
  Sql("UPDATE ra_monitor_lanes SET round_start = " + then);
  Sql("INSERT INTO ra_monitor_votes SELECT " + id + ", '_ans', id, " + then + ", " + then +
      ", '{}' FROM ra_monitors");
  Sql("INSERT INTO ra_monitor_cases VALUES (" + id + ", " + then + ")");
  Sql("UPDATE ca_state SET phase_since = " + then);

  const std::vector<std::string> lines = report();
  const std::pair<const char*, std::string> expected[] = {{"FUTURE_STATUS", "crl/"},
                                                          {"FUTURE_STATUS", revoked.id},
                                                          {"FUTURE_HEAD", "the newest head"},
                                                          {"FUTURE_KEY", "this log key"},
                                                          {"FUTURE_CERTIFICATE", next.id},
                                                          {"FUTURE_DEADLINE", old.id},
                                                          {"FUTURE_DEADLINE", "its rotation"},
                                                          {"FUTURE_JOB", "ra.order"},
                                                          {"FUTURE_LEASE", "ra.order"},
                                                          {"FUTURE_LEASE", "x.knot.test"},
                                                          {"FUTURE_MONITORING", "lane 0"},
                                                          {"FUTURE_MONITORING", "a report"},
                                                          {"FUTURE_MONITORING", "the last look"}};
  for (const auto& [code, text] : expected) EXPECT_THAT(lines, line(code, text)) << text;
}

class MonitorClockJump : public Watched {};

TEST_F(MonitorClockJump, TheBuiltInMonitorGoesOnWithinOneCycle) {
  const Agent agent = Live();
  AddInstance("monitor");
  const auto checks = [&] { return Gist(BuiltInFeed(), agent).size(); };
  Pass(48h);
  for (const Duration back : {Duration(48h), Duration(1h)}) {
    Advance(-back);
    ASSERT_TRUE(Eventually([&] {
      return Sql("SELECT count(*) FROM ra_monitor_lanes WHERE round_start > '" +
                 FormatTime(clock.Now() + 1s) + "'") == "0";
    }));
    Settle();
    const std::size_t before = checks();
    Pass(kCycle);
    EXPECT_TRUE(Eventually([&] { return checks() > before; }));
  }
}

TEST_F(MonitorClockJump, AVoteFromAheadNeitherCountsNorSilencesItsMonitor) {
  const Agent agent = Live();
  SwapCard(agent);
  const auto first = Enrol();
  Advance(48h);
  Accuse(first, agent);
  Advance(-48h);
  Accuse(Enrol(), agent);
  EXPECT_EQ(StateOf(agent), "ACTIVE");
  Accuse(first, agent);
  AwaitState(agent, "SUSPENDED");
}

TEST_F(MonitorClockJump, TheRemediationPeriodKeepsItsLength) {
  const Agent agent = Live();
  SwapCard(agent);
  AccuseTwice(agent);
  AwaitState(agent, "SUSPENDED");
  Pass(48h);
  Advance(-48h);
  ASSERT_TRUE(Eventually([&] {
    return Sql("SELECT count(*) FROM ra_monitor_cases WHERE seen_wrong_at < now() + '1 h'") == "1";
  }));
  Pass(kRecheck, 3);
  EXPECT_EQ(StateOf(agent), "SUSPENDED");
  Pass(kRecheck);
  AwaitState(agent, "REVOKED");
}

TEST_F(MonitorClockJump, AThirdPartyWhoseLastRunWasAheadChecksEverybody) {
  const Agent agent = Live();
  ASSERT_EQ(RunOnce().exit_code, 0);
  const auto folder = dir.path() / "monitor";
  Json state = Must(ParseJson(Must(ReadFile(folder / "state.json"))));
  ASSERT_TRUE(state.contains("checked_until"));
  state["checked_until"] = FormatTime(clock.Now() + 48h);
  Must(WriteFileAtomically(folder / "state.json", state.dump()));
  SwapCard(agent);
  async::Group running;
  running.Spawn([&] {
    (void)RunProcess(
        {.argv = {BinaryDir() / "ansctl", "monitor", "run", "--cycle", "30d", "--dir", folder},
         .environment = environment});
  });
  EXPECT_TRUE(Eventually([&] {
    return ReadFile(folder / "feed.jsonl").value_or("").contains("integrity_failure_detected");
  }));
}

class PlatformClockJump : public Platform {};

TEST_F(PlatformClockJump, ARequestWhoseNonceWasForgottenEarlyCannotBeReplayed) {
  const Keyed agent = Admitted();
  const Keyed bystander = Admitted();
  const std::string target = agent.path("/credentials");
  const http::Headers headers = Signature(agent, "POST", target);
  ASSERT_EQ(Outcome(Call({}, "POST", target, nullptr, headers)), "200");
  Advance(48h);
  ASSERT_EQ(Outcome(Signed(bystander, "POST", "/credentials")), "200");
  Advance(-48h + 2s);
  EXPECT_EQ(Outcome(Call({}, "POST", target, nullptr, headers)), "401 STALE_REQUEST");
  EXPECT_EQ(Outcome(Signed(agent, "POST", "/credentials")), "200");
}

TEST_F(PlatformClockJump, ACardFromAheadIsReplacedByOneThatItsAgentTakes) {
  const Keyed agent = Admitted();
  const Keyed waiting = Enrolled(provider);
  const verify::CardFolder folder(dir.path(), agent.id);
  Advance(48h);
  const verify::CertifiedCard ahead = Must(Session(agent).Sync(folder));
  Ok(provider, "POST", waiting.path("/admission/start"));
  Advance(-48h + 2s);
  EXPECT_THAT(Ansctl({"admin", "check"}).out, HasSubstr("FUTURE_CARD  " + agent.id));
  const verify::CertifiedCard fresh = Must(Session(agent).Sync(folder));
  EXPECT_LE(fresh.issued_at, clock.Now());
  EXPECT_EQ(fresh.version, ahead.version + 1);
  EXPECT_EQ(Outcome(Signed(waiting, "GET", "/admission/challenge")), "404 NO_CHALLENGE");
}

}  // namespace
}  // namespace ans::test
