#include <sched.h>

#include <nlohmann/json.hpp>

#include "base/http/client.h"
#include "base/os/file.h"
#include "base/text/strings.h"
#include "tests/support/expect.h"
#include "tests/support/files.h"
#include "tests/support/testnet.h"

// The real programs, as processes on a testnet of their own.
namespace ans::test {
namespace {

using testing::HasSubstr;
using testing::Not;

class Ansd : public testing::Test {
 protected:
  ProcessOutput Start(const std::string& program, std::vector<std::string> arguments) {
    arguments.insert(arguments.begin(), BinaryDir() / program);
    return Must(RunProcess({.argv = arguments, .environment = testnet_.environment()}));
  }
  int Probe(const std::string& path) {
    return Must(client_.Send({.url = testnet_.Env("ANS_INTERNAL_URL") + path})).status;
  }
  ProcessOutput Register(const std::string& host, const std::vector<std::string>& more = {}) {
    std::vector<std::string> arguments{
        "register",     "--fqdn",          host,
        "--capability", "support",         "--version",
        "1.0.0",        "--card",          dir_.Write("card.json", "{}"),
        "--out",        dir_.path() / host};
    arguments.insert(arguments.end(), more.begin(), more.end());
    return Start("ansctl", arguments);
  }

  Testnet testnet_{{}};
  TempDir dir_;
  http::Client client_;
};

TEST(AnsdOnFewerCores, PrintsNoWarning) {
  const ProcessOutput output = Exec(
      {"taskset", "--cpu-list", std::to_string(sched_getcpu()), BinaryDir() / "ansd", "--version"});
  EXPECT_THAT(output.out, HasSubstr("ansd"));
  EXPECT_EQ(output.err, "");
}

TEST_F(Ansd, OutlivesItsDatabaseAndStopsGracefullyWithNoSecretInItsLog) {
  EXPECT_EQ(Probe("/readyz"), 200);
  testnet_.Control("stop", "postgres");
  EXPECT_EQ(Probe("/healthz"), 200);
  EXPECT_EQ(Probe("/readyz"), 503);
  testnet_.Control("start", "postgres");
  EXPECT_EQ(Probe("/readyz"), 200);
  EXPECT_EQ(Register("one.knot.test").exit_code, 0);

  testnet_.Control("stop", "ansd");
  const std::string log = Must(ReadFile(testnet_.dir() / "ansd.log"));
  const Json last = Must(ParseJson(Split(Trim(log), '\n').back()));
  EXPECT_EQ(last["message"], "stopped");
  EXPECT_THAT(log, HasSubstr(R"("request_id":)"));
  const std::string database = testnet_.Env("ANS_DATABASE_URL");
  const std::string dump = Output({"/usr/lib/postgresql/15/bin/pg_dump", database});
  for (const std::string& secret :
       {Split(testnet_.Env("ANS_API_KEY"), ':')[1], Split(testnet_.Env("ANS_ADMIN_KEY"), ':')[1],
        Split(testnet_.Env("ANS_TESTNET_KNOT_TSIG"), ':')[2],
        Split(Split(database, ':')[2], '@')[0],
        std::string(Trim(Must(ReadFile(testnet_.dir() / "ansd/master.key")))),
        std::string("PRIVATE KEY")}) {
    EXPECT_THAT(log + dump, Not(HasSubstr(secret)));
  }
}

TEST_F(Ansd, FinishesAfterBeingKilledAndAfterItsCaForgotIt) {
  ASSERT_EQ(Register("one.knot.test").exit_code, 0);
  testnet_.Control("stop", "pebble");
  EXPECT_THAT(Register("two.coredns.test", {"--timeout", "1s"}).err,
              HasSubstr("waiting for acme_ca"));
  testnet_.Control("kill", "ansd");
  testnet_.Control("start", "pebble");
  testnet_.Control("start", "ansd");
  const ProcessOutput resumed = Register("two.coredns.test");
  EXPECT_EQ(resumed.exit_code, 0) << resumed.err;
  EXPECT_EQ(Must(ParseJson(Start("ansctl", {"list", "--json"}).out))["registrations"].size(), 2);
}

TEST_F(Ansd, ChecksItsConfigurationAndNamesWhatIsWrong) {
  const ProcessOutput good = Start("ansd", {"check-config"});
  EXPECT_EQ(good.exit_code, 0) << good.out << good.err;
  EXPECT_THAT(Start("ansd", {"init"}).out, Not(HasSubstr("admin_key")))
      << "a second init makes no second key";

  const std::string original = Must(ReadFile(testnet_.Env("ANS_CONFIG")));
  const std::string path = testnet_.dir() / "ansd/changed.toml";
  const std::string api = "address = \"" + testnet_.Env("ANS_URL").substr(7) + "\"";
  const struct {
    std::string from, to, message;
  } cases[] = {
      {"registrar_id", "registar_id", "registry.registar_id: is unknown"},
      {"[limits]", "[limit]", "limit: is unknown"},
      {"max_in_flight = 1", "max_in_flight = 0", "acme.max_in_flight: must be from 1"},
      {"record_ttl = \"1s\"", "record_ttl = 60", "dns.record_ttl: must be a string"},
      {"[keys]", "[keys", "line "},
      {"master_key_file = \"master.key\"", "master_key_env = \"NO_SUCH\"", "NO_SUCH is not set"},
      {"master_key_file = \"master.key\"", "master_key = \"" + std::string(64, '1') + "\"",
       "master key"},
      {api, "address = \"0.0.0.0:1\"", "behind_proxy"},
      {"provider = \"zonefile\"", "provider = \"bind\"", "dns.zones[0].provider"},
      {"hmac-sha256:", "hmac-sha3:", "hmac-sha512"},
      {Split(testnet_.Env("ANS_TESTNET_KNOT_TSIG"), ':')[2], "AAAA", "FAILED  zone knot.test"},
      {"/dir", "/none", "FAILED  acme"},
  };
  for (const auto& [from, to, message] : cases) {
    Must(WriteFileAtomically(path,
                             std::string(original).replace(original.find(from), from.size(), to)));
    const ProcessOutput output = Start("ansd", {"check-config", "--config", path});
    EXPECT_EQ(output.exit_code, 1) << to;
    EXPECT_THAT(output.out + output.err, HasSubstr(message));
  }
}

TEST(Demo, TakesAgentsThroughTheirLives) {
  const std::string story =
      Output({"env", "ANS_BIN_DIR=" + BinaryDir().string(), SourceDir() / "testnet/run", "demo"});
  for (const char* part : {"billing/server.pem: OK", "support-1.0/identity.pem: OK", "RRSIG",
                           "\"root_hash\"", "DEPRECATED", "billing/identity.pem: revoked",
                           "renewed  a2a://support.", "VERIFIED at gold: a2a://support."}) {
    EXPECT_THAT(story, HasSubstr(part));
  }
}

}  // namespace
}  // namespace ans::test
