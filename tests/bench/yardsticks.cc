#include "base/text/strings.h"
#include "tests/bench/bench.h"

// What this machine can do without the registry.
namespace ans::bench {
namespace {

double NumberAfter(const std::string& text, const std::string& start) {
  const std::size_t at = text.find(start);
  if (at == std::string::npos) throw std::runtime_error("no " + start + " in: " + text);
  return std::stod(text.substr(at + start.size()));
}

double VerifyRate() {
  // Its last field is verifications a second.
  const std::string output =
      test::Output({"openssl", "speed", "-mr", "-seconds", "1", "ecdsap256"});
  return std::stod(Split(output.substr(output.find("+F4:")), ':').at(4));
}

double CommitRate(Rig& rig) {
  const std::string script = rig.dir.Write("commit.sql", "INSERT INTO commits VALUES (1);\n");
  const std::string url = rig.testnet.NewDatabase();
  Must(db::Database({.url = url}).Query("CREATE TABLE commits (n int)"));
  return NumberAfter(test::Output({"/usr/lib/postgresql/15/bin/pgbench", "--no-vacuum",
                                   "--protocol=prepared", "--time=1", "--file", script, url}),
                     "tps = ");
}

double LegoMilliseconds(Rig& rig) {
  const auto tsig = Split(rig.Env("ANS_OWNER_TSIG"), ':');
  const Command lego{
      .argv = {"lego", "--accept-tos", "--email", "bench@knot.test", "--key-type", "ec256",
               "--server", rig.Env("ANS_TESTNET_ACME"), "--path", rig.dir.path() / "lego", "--dns",
               "rfc2136", "--dns.resolvers", rig.Env("ANS_OWNER_DNS"), "--dns.disable-cp",
               "--domains", test::UniqueLabel() + ".knot.test", "run"},
      .environment = {{"LEGO_CA_CERTIFICATES", rig.Env("ANS_TESTNET_ACME_ROOTS")},
                      {"RFC2136_NAMESERVER", rig.Env("ANS_OWNER_DNS")},
                      {"RFC2136_TSIG_ALGORITHM", tsig.at(0) + "."},
                      {"RFC2136_TSIG_KEY", tsig.at(1)},
                      {"RFC2136_TSIG_SECRET", tsig.at(2)}}};
  return Milliseconds([&] {
    const ProcessOutput output = Must(RunProcess(lego));
    if (output.exit_code != 0) throw std::runtime_error("lego failed: " + output.err);
  });
}

}  // namespace

void MeasureYardsticks(Rig& rig) {
  rig.yardsticks["verify"] =
      rig.table.Add("Yardstick: P-256 verifications on one core", "/s", rig.Repeat(VerifyRate));
  rig.table.Add("Yardstick: PostgreSQL commits, one client", "/s",
                rig.Repeat([&] { return CommitRate(rig); }));
  rig.yardsticks["lego"] = rig.table.Add("Yardstick: one certificate by lego", "ms",
                                         rig.Repeat([&] { return LegoMilliseconds(rig); }));
}

}  // namespace ans::bench
