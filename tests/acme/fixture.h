#pragma once
#include <memory>
#include <string>

#include "acme/client.h"
#include "base/async/fiber.h"
#include "base/http/client.h"
#include "base/os/file.h"
#include "tests/support/clock.h"
#include "tests/support/expect.h"
#include "tests/support/files.h"
#include "tests/support/testnet.h"

namespace ans::acme {

// A database of its own, and the testnet's Pebble and Knot.
class AcmeTest : public testing::Test {
 protected:
  static const test::Testnet& Net() { return test::Testnet::Shared(); }
  static std::string NewHost() { return test::UniqueLabel() + ".knot.test"; }
  static std::string Roots() { return test::Must(ReadFile(Net().Env("ANS_TESTNET_ACME_ROOTS"))); }
  // The certificate and key with which Pebble serves HTTPS are tls.pem and tls.key.
  static std::string PebbleFile(const std::string& name) { return Net().dir() / "pebble" / name; }

  static Options Defaults() {
    return {.directory_url = Net().Env("ANS_TESTNET_ACME"),
            .trusted_roots = Roots(),
            .contacts = {"ops@example.com"},
            .agree_to_terms = true,
            .max_in_flight = 1,
            .patience = 20s};
  }

  // As another instance, or this one after a restart, would be.
  std::unique_ptr<Client> NewClient(Options options = Defaults()) {
    return test::Must(Client::Create(database, *keys, clock, std::move(options)));
  }

  static void Publish(const std::string& host, const std::optional<std::string>& value) {
    if (!value) return;
    const std::string server = Net().Env("ANS_OWNER_DNS");
    test::Output({"knsupdate", "-y", Net().Env("ANS_OWNER_TSIG")},
                 "server 127.0.0.1 " + server.substr(server.find(':') + 1) +
                     "\nzone knot.test.\nadd _acme-challenge." + host + ". 1 TXT \"" + *value +
                     "\"\nsend\n");
  }

  static certs::Csr NewCsr(const std::string& host) {
    return test::Must(certs::Csr::Create(test::Must(certs::PrivateKey::Generate()), {"", {host}}));
  }

  // Takes an order as far as Finalize.
  static void Prove(Client& client, const std::string& key, const std::string& host,
                    const std::optional<certs::Certificate>& replaces = std::nullopt) {
    Publish(host, test::Must(client.Begin(key, host, replaces)));
    EXPECT_EQ(test::Must(client.Validate(key)), std::nullopt);
  }

  static certs::Certificate Issue(Client& client, const std::string& host = NewHost(),
                                  const std::optional<certs::Certificate>& replaces = {}) {
    const std::string key = test::UniqueLabel("order");
    Prove(client, key, host, replaces);
    return test::Must(client.Finalize(key, NewCsr(host))).chain.at(0);
  }

  template <typename T>
  static testing::AssertionResult IsLost(const Result<T>& result, std::string_view why) {
    if (!result && result.error().code != kOrderLost) {
      return testing::AssertionFailure() << result.error().message;
    }
    return test::Fails(result, ErrorKind::kGone, why);
  }

  test::JumpingClock clock;
  db::Database database{
      {Net().NewDatabase({{"certs", certs::MigrationFiles()}, {"acme", MigrationFiles()}})}};
  const std::unique_ptr<certs::KeyStore> keys =
      test::Must(certs::KeyStore::Open(database, clock, {certs::MasterKey::Generate()}));
  const std::string host = NewHost();
};

}  // namespace ans::acme
