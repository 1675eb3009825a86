// Whatever ansd depends on goes away in the middle of a registration, and comes back.
#include <fmt/format.h>
#include <gmock/gmock.h>

#include <csignal>

#include "base/os/file.h"
#include "base/text/strings.h"
#include "certs/jws.h"
#include "cmd/ansd/server.h"
#include "tests/faults/cluster.h"
#include "tests/harness/judges.h"
#include "tests/support/token.h"

namespace ans::test {
namespace {

// Something is broken for as long as this is held.
using Breakage = std::shared_ptr<void>;

Breakage MendedBy(const std::function<void()>& mend) {
  return {nullptr, [mend](void* /*nothing*/) { mend(); }};
}

// One of the testnet's servers.
Breakage Down(const std::string& server, bool hung) {
  const Testnet& testnet = Testnet::Shared();
  if (!hung) {
    testnet.Control("kill", server);
    return MendedBy([&testnet, server] { testnet.Control("start", server); });
  }
  const std::string pid = Split(Must(ReadFile(testnet.dir() / (server + ".pid"))), ' ')[0];
  const auto signal = [pid](const char* name) {
    Exec({"bash", "-c", R"(kill "$0" "$1"; kill "$0" $(pgrep --parent "$1"))", name, pid});
  };
  signal("-STOP");
  return MendedBy([signal] { signal("-CONT"); });
}

// The same for a server that a test has started.
Breakage Down(Background& server, bool hung) {
  hung ? server.Signal(SIGSTOP) : server.Kill();
  return MendedBy([&server] {
    if (!server.Start()) server.Signal(SIGCONT);
  });
}

class Outage : public testing::Test, public Cluster {
 protected:
  static Edits Impatient() {
    return {{"[acme]", "[acme]\ntimeout = '1s'"},
            {"[dns]", "[dns]\ntimeout = '1s'"},
            {"provider = \"rfc2136\"", "provider = 'rfc2136'\ntimeout = '1s'"}};
  }

  // Returns a registration that `strike` has hit at `point`.
  Agent Interrupt(const std::string& zone, const std::string& point,
                  const std::function<Breakage()>& strike) {
    Agent agent = NewAgent(zone);
    FreezeAt(point + "* | before", agent);
    breakage_ = strike();
    instances[0].process.Signal(SIGCONT);
    return agent;
  }

  // For an outage of anything but the database.
  void RideOut(const std::string& zone, const std::string& point,
               const std::function<Breakage()>& strike, const std::string& waiting_for,
               const std::string& metric) {
    Agent old = NewAgentWithCertificate(zone);
    Enroll(old);
    AwaitIdle();
    const Agent interrupted = Interrupt(zone, point, strike);

    Agent late = NewAgent(zone);
    const Reply queued = Call(provider, "POST", "/register", late.request);
    ASSERT_EQ(queued.status, 202);
    late.id = queued.body["registration_id"];
    if (!waiting_for.empty()) {
      EXPECT_NE(AwaitWaiting(late, waiting_for)["waiting_detail"], "");
      EXPECT_TRUE(Shows(fmt::format(R"(ans_registrations_waiting.for="{}". [12])", waiting_for)));
    }
    EXPECT_TRUE(Shows(metric));
    EXPECT_EQ(Badge(old)["attestation"]["status"], "VERIFIED");
    EXPECT_THAT(Download(public_url + "/pki/bundle.json"), testing::HasSubstr("roots"));
    EXPECT_EQ(Revoke(old).body["state"], "REVOKED");
    EXPECT_THAT(LoggedStates(old), testing::ElementsAre("registered", "revoked"));

    breakage_.reset();
    AwaitActive(interrupted);
    AwaitActive(late);
    ExpectSound();
    EXPECT_EQ(Count("ca_certificates WHERE owner IS NOT NULL"), 3);
  }

  void RideOutDatabase(const std::function<Breakage()>& strike) {
    Instance& ansd = Launch();
    const Agent interrupted = Interrupt("knot.test", "*commit *tlog_heads", strike);
    Agent late = NewAgent();
    EXPECT_TRUE(Refused(Call(provider, "POST", "/register", late.request), 503, "database"));
    EXPECT_EQ(Fetch(ansd, "ANS_INTERNAL_URL", "/healthz").status, 200);
    EXPECT_EQ(Fetch(ansd, "ANS_INTERNAL_URL", "/readyz").status, 503);
    EXPECT_TRUE(Shows("ans_database_failures_total [1-9].*"));
    // A head from memory could hide a revocation that another instance has sealed.
    EXPECT_TRUE(
        Eventually([&] { return Fetch(ansd, "ANS_PUBLIC_URL", "/v1/log/sth").status == 503; }));

    breakage_.reset();
    AwaitActive(interrupted);
    Enroll(late);
    ExpectSound();
    EXPECT_EQ(Count("tlog_entries"), 2);
  }

  Breakage FillDisk(const std::filesystem::path& folder) {
    Must(WriteFileAtomically(folder / "full", ""));
    return MendedBy([folder] { std::filesystem::remove(folder / "full"); });
  }

  std::optional<Background> helper_;
  Breakage breakage_;
};

class ServerOutage : public Outage, public testing::WithParamInterface<bool> {
 protected:
  std::function<Breakage()> Take(const std::string& server) const {
    return [server] { return Down(server, GetParam()); };
  }
  // Starts `helper_`, unless a program is missing.
  bool StartHelper(const std::string& needed, const std::vector<std::string>& argv) {
    if (!std::filesystem::exists(needed)) return false;
    return helper_.emplace(argv, dir.path() / "helper.log").Start();
  }
};

TEST_P(ServerOutage, OfPostgresLosesNothing) { RideOutDatabase(Take("postgres")); }

TEST_P(ServerOutage, OfTheAcmeCaOnlyQueuesWork) {
  Launch(Impatient());
  RideOut("knot.test", "* acme finalize-order", Take("pebble"), "acme_ca",
          R"(ans_acme_requests_total.status="none". [1-9].*)");
}

TEST_P(ServerOutage, OfKnotOnlyQueuesWork) {
  Launch(Impatient());
  RideOut("knot.test", "* update host writing", Take("knot"), "dns",
          R"(ans_dns_zone_up.zone="knot.test". 0)");
}

TEST_P(ServerOutage, OfCoreDnsOnlyQueuesWork) {
  Launch(Impatient());
  RideOut("coredns.test", "* rename coredns.test.zone host", Take("coredns"), "dns",
          R"(ans_jobs_failing.kind="ra.order". [1-9])");
}

TEST_P(ServerOutage, OfNatsDelaysOnlyTheFeed) {
  // Beside the instance, at a port that is free on its address.
  const std::string port = Split(environment["ANS_URL"], ':').back();
  const std::string program = "/usr/sbin/nats-server";
  if (!StartHelper(program, {program, "-a", "127.0.0.9", "-p", port, "-js", "-sd", dir.path()})) {
    GTEST_SKIP() << "nats-server is not installed";
  }
  Launch({{"", "[log.nats]\nurl = 'nats://127.0.0.9:" + port + "'"}});
  ASSERT_TRUE(Shows("ans_log_nats_up 1"));
  RideOut(
      "knot.test", "*commit *tlog_heads", [&] { return Down(*helper_, GetParam()); }, "",
      "ans_log_nats_up 0");
  EXPECT_TRUE(Shows("ans_log_nats_published 4"));
}

TEST_P(ServerOutage, OfTheTokenOnlyQueuesWork) {
  // p11-kit puts SoftHSM behind a socket, as a network HSM is.
  const std::string modules = std::string(Trim(Exec({"sh", "-c", "ls -d /usr/lib/*/pkcs11"}).out));
  const std::string program = "/usr/libexec/p11-kit/p11-kit-server";
  if (!std::filesystem::exists(kSoftHsm)) GTEST_SKIP() << "SoftHSM is not installed";
  const std::string setting = "SOFTHSM2_CONF=" + NewToken(dir.path() / "slots", "2468");
  if (!StartHelper(program, {"env", setting, program, "--foreground", "--name",
                             dir.path() / "token", "--provider", kSoftHsm, "pkcs11:token=ans"})) {
    GTEST_SKIP() << "p11-kit is not installed";
  }
  ASSERT_TRUE(Eventually([&] { return std::filesystem::exists(dir.path() / "token"); }));
  Launch(
      {{"", "[keys.pkcs11]\ntoken = 'ans'\npin = '2468'\npurposes = ['intermediate']\nmodule = '" +
                modules + "/p11-kit-client.so'"}});
  Insist(admin, "POST", "/admin/ca/rotate/intermediate", Json::object());
  ASSERT_EQ(Count("certs_keys WHERE wrapped IS NULL"), 1);
  RideOut(
      "knot.test", "*commit *ca_certificates", [&] { return Down(*helper_, GetParam()); },
      "private_ca", "ans_token_up 0");
  EXPECT_TRUE(Shows("ans_token_up 1"));
}

INSTANTIATE_TEST_SUITE_P(, ServerOutage, testing::Bool(),
                         [](const auto& info) { return info.param ? "Hung" : "Killed"; });

TEST_F(Outage, AWrongDatabasePasswordLosesNothing) {
  const std::string password = Split(Split(environment["ANS_DATABASE_URL"], ':')[2], '@')[0];
  // Its connection outlives the change.
  db::Database keeper({.url = environment["ANS_TESTNET_POSTGRES"]});
  const auto set = [&](const std::string& to) {
    Must(keeper.Query("ALTER ROLE postgres PASSWORD '" + to + "'"));
    Must(
        keeper.Query("SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity "
                     "WHERE datname <> 'postgres' AND pid <> pg_backend_pid()"));
  };
  const Breakage before_keeper_goes = MendedBy([&] { breakage_.reset(); });
  RideOutDatabase([&] {
    set("changed");
    return MendedBy([&] { set(password); });
  });
}

TEST_F(Outage, AWrongTsigKeyOnlyQueuesWork) {
  Instance& ansd = Launch();
  const auto reload = [&](const Edits& edits) {
    Configure(ansd, edits);
    ansd.process.Signal(SIGHUP);
  };
  const auto strike = [&] {
    reload({{Split(environment["ANS_TESTNET_KNOT_TSIG"], ':')[2], "AAAA"}});
    return MendedBy([reload] { reload({}); });
  };
  RideOut("knot.test", "* update order writing", strike, "dns",
          R"(ans_dns_zone_up.zone="knot.test". 0)");
}

TEST_F(Outage, ADeactivatedAcmeAccountOnlyQueuesWork) {
  Launch();
  const auto strike = [&] {
    const std::string account = Sql("SELECT url FROM acme_accounts");
    const auto key = Must(server().registry().keys->Load(Sql("SELECT key_id FROM acme_accounts")));
    http::Client ca({.trusted_roots = Must(ReadFile(environment["ANS_TESTNET_ACME_ROOTS"]))});
    const std::string nonces =
        Must(ca.SendForJson({.url = environment["ANS_TESTNET_ACME"]}))["newNonce"];
    // Pebble refuses some good nonces.
    EXPECT_TRUE(Eventually([&] {
      const auto nonce = Must(ca.Send({.url = nonces})).headers.Get("Replay-Nonce");
      const Json header{{"url", account}, {"kid", account}, {"nonce", nonce.value_or("")}};
      return ca
          .SendForJson(
              {"POST",
               account,
               {{"Content-Type", "application/jose+json"}},
               Must(certs::SignFlattened(*key, header, R"({"status":"deactivated"})")).dump()})
          .has_value();
    }));
    return MendedBy([this] { Sql("DELETE FROM acme_accounts"); });
  };
  RideOut("knot.test", "* update order writing", strike, "acme_ca",
          R"(ans_acme_requests_total.status="40[13]". [1-9].*)");
}

TEST_F(Outage, AFullDiskUnderAnsdOnlyQueuesWork) {
  Instance& ansd = Launch();
  const auto strike = [&]() -> Breakage {
    return MendedBy([&, full = FillDisk(dir.path())] {
      EXPECT_THAT(Fetch(ansd, "ANS_INTERNAL_URL", "/readyz").body, testing::HasSubstr("No space"));
    });
  };
  RideOut("coredns.test", "*commit dns_ledger* host writing", strike, "dns",
          R"(ans_dns_zone_up.zone="coredns.test". 0)");
  EXPECT_EQ(Fetch(ansd, "ANS_INTERNAL_URL", "/readyz").status, 200);
}

TEST_F(Outage, AFullDiskUnderPostgresGivesNoReceipt) {
  // PostgreSQL may run as another user.
  const TempDir disk;
  std::filesystem::permissions(disk.path(), std::filesystem::perms(0755));
  std::filesystem::copy(BinaryDir() / "libans_faults.so", disk.path());
  const Testnet& testnet = Testnet::Shared();
  testnet.Control("stop", "postgres");
  Output({"env", "LD_PRELOAD=" + (disk.path() / "libans_faults.so").string(),
          "ANS_FAULT_DIR=" + disk.path().string(), SourceDir() / "testnet/run", "start", "postgres",
          "--dir", testnet.dir()});

  Instance& ansd = Launch();
  Agent agent = NewAgent();
  // The sequencer's lock holds the entry back until the disk is full.
  Must(database.Transact([&](db::Tx& tx) -> Status {
    tx.Script(
        "SET LOCAL idle_in_transaction_session_timeout = 0; SELECT FROM tlog_state FOR UPDATE");
    Submit(agent);
    AwaitState(agent, "PENDING_SEAL");
    breakage_ = FillDisk(disk.path());
    return {};
  }));
  EXPECT_FALSE(AwaitWaiting(agent, "log").contains("log_id"));
  EXPECT_THAT(Fetch(ansd, "ANS_INTERNAL_URL", "/readyz").body, testing::HasSubstr("No space"));
  EXPECT_TRUE(Shows("ans_log_append_failures_total [1-9].*"));
  EXPECT_EQ(Public("/v1/log/sth")["data"]["tree_size"], 0);

  breakage_.reset();
  AwaitActive(agent);
  EXPECT_EQ(Fetch(ansd, "ANS_INTERNAL_URL", "/readyz").status, 200);
  ExpectSound();
}

TEST_F(Outage, ADeadZoneDoesNotStarveTheOthers) {
  Edits edits = Impatient();
  edits.emplace_back("[limits]", "[limits]\nrunning_jobs = 24");
  Launch(edits);
  breakage_ = Down("knot", /*hung=*/true);
  for (int i = 0; i < 36; ++i) {
    Agent agent = NewAgentWithCertificate("unsigned.test");
    Submit(agent);
  }
  // Its jobs fail at once, instead of holding every place until their time-out.
  EXPECT_TRUE(Eventually([&] {
    return Count("ra_registrations WHERE waiting_detail LIKE '%has stopped answering%'") > 0;
  }));
  Agent healthy = NewAgent("coredns.test");
  Enroll(healthy);
  EXPECT_EQ(Count("ra_registrations WHERE state = 'ACTIVE'"), 1);

  breakage_.reset();
  ExpectSound();
  EXPECT_EQ(Count("ra_registrations WHERE state = 'ACTIVE'"), 37);
}

TEST_F(Outage, ARevocationIsSealedWhileAHungCaHoldsEveryPlace) {
  Launch({{"[limits]", "[limits]\nrunning_jobs = 4"}, {"[acme]", "[acme]\ntimeout = '10m'"}});
  Agent old = NewAgentWithCertificate("knot.test");
  Enroll(old);
  breakage_ = Down("pebble", /*hung=*/true);
  for (int i = 0; i < 6; ++i) {
    Agent agent = NewAgent();
    Submit(agent);
  }
  ASSERT_TRUE(Eventually(
      [&] { return Count("base_jobs WHERE kind = 'ra.order' AND leased_by IS NOT NULL") >= 4; }));
  EXPECT_EQ(Revoke(old).body["state"], "REVOKED");
  EXPECT_THAT(LoggedStates(old), testing::ElementsAre("registered", "revoked"));
  EXPECT_TRUE(Eventually([&] { return RecordsOf(old.host).empty(); }));
  breakage_.reset();
  ExpectSound();
}

}  // namespace
}  // namespace ans::test
