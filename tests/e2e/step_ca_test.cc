// ansd as a process, with step-ca after Pebble in its list.
#include "base/async/fiber.h"
#include "base/os/file.h"
#include "base/text/strings.h"
#include "certs/chain.h"
#include "certs/csr.h"
#include "cmd/ansd/server.h"
#include "tests/harness/registry.h"

namespace ans::test {
namespace {

using testing::HasSubstr;

class StepCa : public testing::Test {
 protected:
  void SetUp() override {
    const ProcessOutput built = Exec({SourceDir() / "testnet/run", "build", "--with", "step-ca"});
    if (built.exit_code == 3) GTEST_SKIP() << built.err;
    net_.emplace(std::vector<std::string>{"--with", "step-ca"});
  }

  std::string Succeed(const std::string& program, std::vector<std::string> arguments) {
    arguments.insert(arguments.begin(), BinaryDir() / program);
    const auto output = Must(RunProcess({.argv = arguments, .environment = net_->environment()}));
    EXPECT_EQ(output.exit_code, 0) << output.out << output.err;
    return output.out;
  }
  void Register(const std::string& host) {
    Succeed("ansctl", {"register", "--fqdn", host, "--capability", "support", "--version", "1.0.0",
                       "--card", dir_.Write("card.json", "{}"), "--out", dir_.path() / host});
  }
  certs::Certificate ServerCertificate(const std::string& host) {
    return Must(certs::ParseChain(Must(ReadFile(dir_.path() / host / "server.pem"))))[0];
  }
  std::string Roots() { return Must(ReadFile(net_->Env("ANS_TESTNET_ACME_ROOTS"))); }
  std::ptrdiff_t Requests(const std::string& path) {
    return std::ranges::count_if(
        Split(Must(ReadFile(net_->dir() / "step-ca.log")), '\n'),
        [&](const std::string& line) { return line.contains("path=/acme/acme/" + path); });
  }

  std::optional<Testnet> net_;
  TempDir dir_;
};

TEST_F(StepCa, IssuesWhilePebbleIsStoppedAndGetsItsCertificateBackAfterwards) {
  EXPECT_THAT(Succeed("ansd", {"check-config"}), HasSubstr(net_->Env("ANS_TESTNET_STEP_CA")));
  net_->Control("stop", "pebble");
  Register("one.knot.test");
  const certs::Certificate issued = ServerCertificate("one.knot.test");
  EXPECT_THAT(issued.issuer(), HasSubstr("step-ca"));
  EXPECT_LT(issued.not_after() - issued.not_before(), 25h);
  const std::string file = dir_.path() / "one.knot.test/server.pem";
  Output({"openssl", "verify", "-CAfile", net_->Env("ANS_WEBPKI_ROOTS"), "-untrusted", file, file});

  net_->Control("start", "pebble");
  Register("two.knot.test");
  EXPECT_THAT(ServerCertificate("two.knot.test").issuer(), HasSubstr("Pebble"));
  const Json accounts =
      Must(ParseJson(Succeed("ansctl", {"admin", "keys", "acme", "status", "--json"})));
  EXPECT_EQ(accounts.at("other_accounts").at(0).at("directory"), net_->Env("ANS_TESTNET_STEP_CA"));

  Succeed("ansctl",
          {"revoke", "--reason", "DECOMMISSIONED", "--dir", dir_.path() / "one.knot.test"});
  http::Client client({.trusted_roots = Roots()});
  EXPECT_TRUE(Eventually([&] {
    const std::string crl = Must(client.Send({.url = net_->Env("ANS_TESTNET_STEP_CA_CRL")})).body;
    return Output({"openssl", "crl", "-inform", "der", "-noout", "-text"}, crl)
        .contains(Upper(issued.serial()));
  }));
}

TEST_F(StepCa, ItsFailureToValidateIsShownAndTheSameOrderPassesLater) {
  net_->Control("stop", "pebble");
  net_->Control("stop", "coredns");
  async::Group owner;
  owner.Spawn([&] { Register("one.knot.test"); });
  std::string status;
  EXPECT_TRUE(Eventually([&] {
    status = Succeed("ansctl", {"list", "--json"});
    return status.contains("the ACME CA answered dns");
  })) << status;
  net_->Control("start", "coredns");
  owner.Join();
  EXPECT_THAT(ServerCertificate("one.knot.test").issuer(), HasSubstr("step-ca"));
  EXPECT_EQ(Requests("new-order"), 1);
  EXPECT_LE(Requests("challenge"), 3);
  EXPECT_LE(Requests("authz"), 10);
}

TEST_F(StepCa, WhatItTakesInACsrIsToldFromItsDirectory) {
  Registry registry([&](cmd::Config& config) {
    config.acme = {.directory_url = net_->Env("ANS_TESTNET_STEP_CA"), .trusted_roots = Roots()};
  });
  Agent agent = registry.NewAgent();
  agent.request["server_certificate_csr"] =
      Must(certs::Csr::Create(NewKey(),
                              {.dns = {agent.host}, .uris = {"ans://v1.0.0." + agent.host}}))
          .pem();
  EXPECT_TRUE(Refused(registry.Call(agent.owner, "POST", "/register", agent.request), 400, "URI"));
  agent.request["server_certificate_csr"] =
      NewCsr(Must(certs::PrivateKey::Generate(certs::KeyType::kEd25519)), agent.host);
  EXPECT_EQ(registry.Call(agent.owner, "POST", "/register", agent.request).status, 202);
}

}  // namespace
}  // namespace ans::test
