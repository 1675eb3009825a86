#include <nlohmann/json.hpp>

#include "base/http/server.h"
#include "base/random.h"
#include "base/text/encoding.h"
#include "tests/acme/fixture.h"

namespace ans::acme {
namespace {

using test::Fails;
using test::Must;

class Pebble : public AcmeTest {
 protected:
  static std::string Admin(const std::string& path) {
    http::Client http({.trusted_roots = Roots()});
    return Must(http.Send({.url = Net().Env("ANS_TESTNET_ACME_ADMIN") + path})).body;
  }
};

TEST_F(Pebble, EachStepMayBeRepeatedOnAFreshInstance) {
  const auto value = Must(NewClient()->Begin("k", host));
  ASSERT_TRUE(value);
  EXPECT_EQ(Must(NewClient()->Begin("k", host)), value);
  Publish(host, value);
  EXPECT_EQ(Must(NewClient()->Validate("k")), std::nullopt);
  EXPECT_EQ(Must(NewClient()->Validate("k")), std::nullopt);
  const certs::Csr csr = NewCsr(host);
  const certs::Chain chain = Must(NewClient()->Finalize("k", csr)).chain;
  EXPECT_EQ(Must(NewClient()->Finalize("k", csr)).chain, chain);
  EXPECT_EQ(Must(NewClient()->Abandon("k")).chain, chain);
  EXPECT_EQ(chain.at(0).public_key(), csr.public_key());

  const test::TempDir dir;
  const std::string file = dir.Write("chain.pem", certs::ChainPem(chain));
  EXPECT_EQ(test::Output({"openssl", "verify", "-CAfile", dir.Write("root.pem", Admin("/roots/0")),
                          "-untrusted", file, "-verify_hostname", host, file}),
            file + ": OK\n");

  const auto client = NewClient();
  EXPECT_TRUE(Fails(client->Begin("k", NewHost()), ErrorKind::kConflict, host));
  EXPECT_TRUE(Fails(client->Finalize("k", NewCsr(host)), ErrorKind::kConflict, "another key"));
  Must(database.Transact([&](db::Tx& tx) -> Status {
    client->Forget(tx, "k");
    return {};
  }));
  EXPECT_TRUE(IsLost(client->Validate("k"), "none is stored"));
}

TEST_F(Pebble, AnAuthorizationThatIsAlreadyValidNeedsNoChallenge) {
  const auto client = NewClient();
  Issue(*client, host);
  // Pebble reuses an authorization for every other order or so.
  int order = 0;
  while (Must(client->Begin(std::to_string(order), host))) ASSERT_LT(++order, 50);
  EXPECT_EQ(Must(client->Validate(std::to_string(order))), std::nullopt);
  EXPECT_FALSE(Must(client->Finalize(std::to_string(order), NewCsr(host))).chain.empty());
}

TEST_F(Pebble, AFailedChallengeIsPermanentAndGivesTheReason) {
  const auto client = NewClient();
  Must(client->Begin("k", host));
  Publish(host, "wrong");
  for (int repeat = 0; repeat < 2; ++repeat) {
    const auto result = client->Validate("k");
    ASSERT_TRUE(Fails(result, ErrorKind::kForbidden, "DNS challenge"));
    EXPECT_EQ(result.error().code, "ACME_CHALLENGE_FAILED");
  }
  EXPECT_TRUE(Fails(client->Begin("bad", "a_b.knot.test"), ErrorKind::kInvalid, "character"));
}

TEST_F(Pebble, AbandonNeverMakesTheCaIssue) {
  const auto client = NewClient();
  EXPECT_TRUE(Must(client->Abandon("k")).chain.empty());
  Must(client->Begin("k", host));
  EXPECT_TRUE(Fails(client->Finalize("k", NewCsr(host)), ErrorKind::kUnavailable, "orderNotReady"));
  Prove(*client, "k", host);
  EXPECT_TRUE(Fails(client->Finalize("k", NewCsr(NewHost())), ErrorKind::kInvalid, host));
  EXPECT_TRUE(Must(client->Abandon("k")).chain.empty());
}

TEST_F(Pebble, RacingInstancesShareOneAccount) {
  std::vector<std::unique_ptr<Client>> clients(3);
  for (auto& client : clients) client = NewClient();
  EXPECT_FALSE(Must(clients[0]->Account()));
  std::atomic<int> issued = 0;
  std::vector<std::function<void()>> tasks(12);
  for (std::size_t i = 0; i < tasks.size(); ++i) {
    tasks[i] = [&, i] {
      Issue(*clients[i % clients.size()]);
      ++issued;
    };
  }
  async::All(std::move(tasks));
  EXPECT_EQ(issued, 12);
  EXPECT_EQ(Must(keys->List()).size(), 1);
  EXPECT_EQ(Must(database.Query("SELECT DISTINCT account_url FROM acme_orders")).size(), 1);
}

TEST_F(Pebble, AnInstanceThatDiedInItsTurnHoldsNobodyUpForLong) {
  Must(database.Query("INSERT INTO acme_turns VALUES ($1, 'dead', 'also dead', now() + '0.2 s')",
                      {Defaults().directory_url}));
  EXPECT_TRUE(Issue(*NewClient(), host).Covers(host));
}

TEST_F(Pebble, AForgottenAccountIsMadeAgainAndItsOrdersAreLost) {
  const auto client = NewClient();
  Prove(*client, "proved", host);
  const auto value = Must(client->Begin("begun", NewHost()));
  Net().Control("stop", "pebble");
  EXPECT_TRUE(Fails(client->Validate("begun"), ErrorKind::kUnavailable, "cannot reach"));
  Net().Control("start", "pebble");
  EXPECT_TRUE(IsLost(client->Validate("begun"), "forgotten"));
  EXPECT_TRUE(IsLost(NewClient()->Finalize("proved", NewCsr(host)), "forgotten"));
  EXPECT_NE(Must(client->Begin("begun", host)), value);
  Prove(*client, "begun", host);
  EXPECT_FALSE(Must(client->Finalize("begun", NewCsr(host))).chain.empty());
}

TEST_F(Pebble, AKeyChangeKeepsTheAccountAndReachesOtherInstances) {
  const auto client = NewClient();
  const auto other = NewClient();
  Prove(*other, "proved", host);
  Must(other->Begin("begun", NewHost()));
  const AccountInfo before = Must(client->Account()).value();
  clock.Advance(24h);
  const AccountInfo after = Must(client->ChangeAccountKey());
  EXPECT_EQ(after.url, before.url);
  EXPECT_NE(after.key_thumbprint, before.key_thumbprint);
  EXPECT_GT(after.key_created_at, before.key_created_at + 23h);
  EXPECT_EQ(Must(keys->List()).size(), 1);
  EXPECT_FALSE(Must(other->Finalize("proved", NewCsr(host))).chain.empty());
  EXPECT_TRUE(IsLost(other->Validate("begun"), "key has changed"));
  EXPECT_TRUE(Issue(*other, host).Covers(host));
}

TEST_F(Pebble, RevokingTwiceIsASuccess) {
  const auto client = NewClient();
  const certs::Certificate certificate = Issue(*client);
  Must(client->Revoke(certificate, RevocationReason::kSuperseded));
  const Json status = Must(ParseJson(Admin("/cert-status-by-serial/" + certificate.serial())));
  EXPECT_EQ(status["Status"], "Revoked");
  EXPECT_EQ(status["Reason"], 4);
  EXPECT_TRUE(client->Revoke(certificate, RevocationReason::kSuperseded));
}

TEST_F(Pebble, RenewalFollowsTheCasWindowAndSurvivesARefusedReplaces) {
  const auto client = NewClient();
  const certs::Certificate first = Issue(*client, host);
  const auto window = Must(client->RenewalInfo(first));
  http::Client http({.trusted_roots = Roots()});
  if (!Must(http.SendForJson({.url = Defaults().directory_url})).contains("renewalInfo")) {
    EXPECT_FALSE(window);
    GTEST_SKIP() << "this Pebble has no renewal information";
  }
  ASSERT_TRUE(window);
  EXPECT_GT(window->start, first.not_before());
  EXPECT_LE(window->end, first.not_after());
  EXPECT_GT(window->ask_again_at, clock.Now() + 5h);
  EXPECT_TRUE(Issue(*client, host, first).Covers(host));
  EXPECT_TRUE(Issue(*client, host, first).Covers(host));  // already replaced
  const auto foreign = Must(certs::ParseChain(Must(ReadFile(PebbleFile("tls.pem"))))).front();
  EXPECT_FALSE(Must(client->RenewalInfo(foreign)));
  EXPECT_TRUE(Issue(*client, host, foreign).Covers(host));
}

TEST_F(Pebble, OrdersWaitForAnAccountThatOnlyTheOperatorCanMend) {
  const int port = Must(http::Server::Start({}, {}))->port();
  const std::string secret = Base64Url(RandomBytes(32));
  const test::TempDir dir;
  const Json settings = {{"listenAddress", "127.0.0.1:" + std::to_string(port)},
                         {"certificate", PebbleFile("tls.pem")},
                         {"privateKey", PebbleFile("tls.key")},
                         {"keyAlgorithm", "ecdsa"},
                         {"externalAccountBindingRequired", true},
                         {"externalAccountMACKeys", {{"kid-1", secret}}}};
  const Command pebble{{Net().Env("ANS_TESTNET_PEBBLE_BIN"), "-dnsserver", Net().Env("ANS_DNS"),
                        "-config", dir.Write("pebble.json", DumpJson({{"pebble", settings}}))}};
  async::Group running;
  running.Spawn([&] { static_cast<void>(RunProcess(pebble)); });

  Options options = Defaults();
  options.directory_url = "https://127.0.0.1:" + std::to_string(port) + "/dir";
  options.agree_to_terms = false;
  const auto waits_for = [&](std::string_view cause) {
    return Fails(NewClient(options)->Begin("k", host), ErrorKind::kUnavailable, cause);
  };
  ASSERT_TRUE(test::Eventually([&] { return static_cast<bool>(waits_for("terms")); }));
  options.agree_to_terms = true;
  EXPECT_TRUE(waits_for("externalAccountRequired"));
  options.external_account = {"kid-1", Base64Url(RandomBytes(32))};
  EXPECT_TRUE(waits_for("cannot use the ACME account"));
  options.external_account = {"kid-1", secret + "=\n"};
  EXPECT_TRUE(Must(NewClient(options)->Begin("k", host)));
  EXPECT_TRUE(IsLost(NewClient()->Validate("k"), "none is stored"));  // it is another CA's
}

TEST_F(Pebble, BadOptionsAreRefusedByName) {
  const std::string url = Defaults().directory_url;
  const std::pair<Options, std::string> cases[] = {
      {{.directory_url = "http://127.0.0.1/dir"}, "directory_url"},
      {{.directory_url = url, .trusted_roots = "junk"}, "trusted_roots"},
      {{.directory_url = url, .contacts = {"ops"}}, "contacts"},
      {{.directory_url = url, .external_account = ExternalAccount{"kid", "*"}}, "HMAC"},
      {{.directory_url = url, .max_in_flight = 0}, "max_in_flight"},
  };
  for (const auto& [options, name] : cases) {
    EXPECT_TRUE(Fails(Client::Create(database, *keys, clock, options), ErrorKind::kInvalid, name));
  }
}

}  // namespace
}  // namespace ans::acme
