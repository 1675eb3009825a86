#pragma once
#include <atomic>
#include <memory>
#include <nlohmann/json.hpp>
#include <string>
#include <vector>

#include "base/http/server.h"
#include "ca/authority.h"
#include "certs/chain.h"
#include "certs/custody/key_store.h"
#include "tests/support/clock.h"
#include "tests/support/expect.h"
#include "tests/support/files.h"

namespace ans::ca {

using test::Eventually;
using test::Fails;
using test::Must;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::Not;

// One ansd's share of the CA.
struct Instance {
  db::Database database;
  db::Listener listener{database.options().url};
  std::unique_ptr<certs::KeyStore> keys;
  std::unique_ptr<Authority> authority;
  http::Router router;
  std::unique_ptr<jobs::Worker> worker;

  [[nodiscard]] http::Response Send(const std::string& method, const std::string& target,
                                    const std::string& body = "", http::Headers headers = {}) const;
  [[nodiscard]] std::string Get(const std::string& target) const;
};

struct Agent {
  std::string owner;
  certs::PrivateKey key;
  Issued issued;
  certs::Chain chain;
};

// A CA that someone else made with `openssl`. All are PEM.
struct ForeignCa {
  std::string certificate;
  std::string key;
};

inline constexpr const char* kCaExtensions =
    "basicConstraints=critical,CA:TRUE\nkeyUsage=critical,keyCertSign,cRLSign\n";

// An initialized CA on a database of its own, served at its public address.
class CaTest : public testing::Test {
 protected:
  CaTest();
  void SetUp() override;

  std::unique_ptr<Instance> NewInstance();
  void StartWorker(Instance& instance) const;

  static IssueRequest Request(const std::string& owner, const certs::PublicKey& key);
  Agent Enroll(const std::string& owner, certs::KeyType type = certs::KeyType::kP256) const;
  Status Revoke(const std::string& serial, Reason reason = Reason::kKeyCompromise) const;
  Status RevokeOwner(const std::string& owner, Reason reason = Reason::kKeyCompromise) const;
  void Hold(const std::string& owner, bool held) const;
  void Sql(const std::string& script) const;
  [[nodiscard]] std::int64_t Count(const std::string& from) const;
  // While on, a certificate can be recorded but its signature cannot be stored.
  void LoseSignatures(bool on) const;

  // POST /admin/ca/<step>.
  Result<Json> Step(const std::string& step, const Json& body = Json::object()) const;
  // Starts a rotation, or takes one that has started, to the point where the new issuer works.
  void Switch() const;
  [[nodiscard]] Json CaStatus() const;
  [[nodiscard]] Json IssuerStatus(const std::string& id) const;
  [[nodiscard]] std::string Roots() const;
  [[nodiscard]] certs::Certificate IssuerCertificate(const std::string& id) const;
  [[nodiscard]] std::vector<std::string> NoticeKinds() const;

  // The rest are judgements by the `openssl` program, or by a TLS handshake.

  std::string File(std::string_view content) const;
  // With `check_crls`, every CRL comes from the address in the certificate.
  [[nodiscard]] std::string Verify(const certs::Chain& chain, const std::string& roots,
                                   bool check_crls = false) const;
  // The output of `openssl ocsp`, which asks at the address in the certificate.
  [[nodiscard]] std::string AskOcsp(const certs::Certificate& certificate,
                                    const std::string& issuer_id,
                                    std::vector<std::string> options = {}) const;
  [[nodiscard]] std::string OcspRequestFor(const Agent& agent, bool nonce = false) const;
  [[nodiscard]] std::string CrlText(const std::string& issuer_id) const;
  // Whether a TLS server that trusts `roots` admits the agent.
  static bool Admits(const std::string& roots, const Agent& agent);

  // `parent` is null for a root. `key_type` is an argument of `openssl req -newkey`.
  ForeignCa MakeForeignCa(const std::string& name, const ForeignCa* parent,
                          const std::string& extensions = kCaExtensions, int days = 3650,
                          const std::string& key_type = "ec") const;
  std::string SignCsr(const std::string& csr, const ForeignCa& parent) const;

  test::JumpingClock clock;
  test::TempDir dir;
  Options options;
  certs::KeyStoreOptions key_options{certs::MasterKey::Generate()};
  std::string database_url;
  std::unique_ptr<Instance> ca;

 private:
  std::unique_ptr<http::Server> server_;
  mutable std::atomic<int> files_ = 0;
};

// "good", "revoked", "unknown", or the name of an OCSP error. The signature is not checked.
std::string OcspStatus(const std::string& response);

}  // namespace ans::ca
