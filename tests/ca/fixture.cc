#include "tests/ca/fixture.h"

#include <openssl/ocsp.h>
#include <openssl/ssl.h>

#include <utility>

#include "base/http/client.h"
#include "base/openssl.h"
#include "base/os/file.h"
#include "base/text/strings.h"
#include "tests/support/testnet.h"

namespace ans::ca {
namespace {

std::string Download(const std::string& url) {
  http::Response response = Must(http::Client().Send({.url = url}));
  EXPECT_EQ(response.status, 200) << url;
  return std::move(response.body);
}

std::string Transcript(std::vector<std::string> argv, std::string input = "") {
  const ProcessOutput output = test::Exec(std::move(argv), std::move(input));
  return output.out + output.err;
}

}  // namespace

http::Response Instance::Send(const std::string& method, const std::string& target,
                              const std::string& body, http::Headers headers) const {
  const std::vector<std::string> parts = Split(target, '?');
  http::Request request{.method = method, .target = target, .path = parts[0]};
  request.headers = std::move(headers);
  request.body = body;
  if (parts.size() > 1) {
    for (const std::string& pair : Split(parts[1], '&')) {
      request.query.emplace_back(Split(pair, '=').at(0), Split(pair, '=').at(1));
    }
  }
  return router.Dispatch(request).response;
}

std::string Instance::Get(const std::string& target) const {
  http::Response response = Send("GET", target);
  EXPECT_EQ(response.status, 200) << target << ": " << response.body;
  return std::move(response.body);
}

CaTest::CaTest()
    : database_url(test::Testnet::Shared().NewDatabase(
          {{"certs", certs::MigrationFiles()}, {"ca", MigrationFiles()}})) {
  // Certificates carry the address, so the server must be there before the CA is.
  http::Router front;
  for (const char* method : {"GET", "POST"}) {
    front.Add(method, "/pki/{rest...}", [this](http::Request request) -> Result<http::Response> {
      return ca->router.Dispatch(request).response;
    });
  }
  server_ = Must(http::Server::Start({}, front));
  options.public_url = "http://127.0.0.1:" + std::to_string(server_->port());
}

void CaTest::SetUp() {
  ca = NewInstance();
  Sql("CREATE TABLE notices (id serial, kind text, data text);"
      "CREATE TABLE hooked (owner text, serial text, reason text)");
  Must(ca->authority->Initialize());
}

std::unique_ptr<Instance> CaTest::NewInstance() {
  std::unique_ptr<Instance> instance(new Instance{db::Database({.url = database_url})});
  instance->keys = Must(certs::KeyStore::Open(instance->database, clock, key_options));
  instance->authority = std::make_unique<Authority>(
      instance->database, instance->listener, *instance->keys, clock,
      [](db::Tx& tx, std::string_view kind, const Json& data) {
        tx.Exec("INSERT INTO notices (kind, data) VALUES ($1, $2)", {kind, DumpJson(data)});
      },
      options);
  instance->authority->AddPublicRoutes(instance->router);
  instance->authority->AddAdminRoutes(
      instance->router,
      [](db::Tx& tx, const std::string& owner, const std::string& serial, Reason reason) {
        tx.Exec("INSERT INTO hooked VALUES ($1, $2, $3)", {owner, serial, ReasonName(reason)});
      });
  EXPECT_TRUE(Eventually([&] { return instance->listener.connected(); }));
  return instance;
}

void CaTest::StartWorker(Instance& instance) const {
  instance.worker = std::make_unique<jobs::Worker>(instance.database, instance.listener, clock);
  instance.authority->AddJobs(*instance.worker);
  instance.worker->Start();
}

IssueRequest CaTest::Request(const std::string& owner, const certs::PublicKey& key) {
  const std::string host = owner + ".example.com";
  return {.request_key = owner + "/1",
          .owner = owner,
          .provider_id = "PID-1",
          .ra_id = "ra-1",
          .host = host,
          .uris = {"a2a://" + owner + ".chat.PID-1.v1.0.0.example.com", "ans://v1.0.0." + host},
          .public_key = key};
}

Agent CaTest::Enroll(const std::string& owner, certs::KeyType type) const {
  const certs::PrivateKey key = Must(certs::PrivateKey::Generate(type));
  const Issued issued = Must(ca->authority->Issue(Request(owner, key.public_key())));
  return {owner, key, issued, Must(certs::ParseCertificates(issued.chain_pem))};
}

Status CaTest::Revoke(const std::string& serial, Reason reason) const {
  return ca->database.Transact(
      [&](db::Tx& tx) { return ca->authority->Revoke(tx, serial, reason); });
}

Status CaTest::RevokeOwner(const std::string& owner, Reason reason) const {
  return ca->database.Transact(
      [&](db::Tx& tx) { return ca->authority->RevokeOwner(tx, owner, reason); });
}

void CaTest::Hold(const std::string& owner, bool held) const {
  Must(ca->database.Transact([&](db::Tx& tx) {
    held ? ca->authority->HoldOwner(tx, owner) : ca->authority->ReleaseOwner(tx, owner);
    return Status();
  }));
}

void CaTest::Sql(const std::string& script) const {
  Must(ca->database.Transact([&](db::Tx& tx) {
    tx.Script(script);
    return Status();
  }));
}

std::int64_t CaTest::Count(const std::string& from) const {
  return Must(ca->database.Query("SELECT count(*) FROM " + from)).at(0)[0].integer();
}

void CaTest::LoseSignatures(bool on) const {
  Sql(on ? "ALTER TABLE ca_certificates ADD CONSTRAINT lost"
           " CHECK (owner IS NULL OR certificate IS NULL) NOT VALID"
         : "ALTER TABLE ca_certificates DROP CONSTRAINT lost");
}

Result<Json> CaTest::Step(const std::string& step, const Json& body) const {
  const http::Response response = ca->Send("POST", "/admin/ca/" + step, DumpJson(body));
  if (response.status != 200) return Failure(http::ErrorOf(response));
  return ParseJson(response.body);
}

void CaTest::Switch() const {
  Must(Step("rotate/start"));
  Must(Step("rotate/switch", {{"force", true}}));
}

Json CaTest::CaStatus() const { return Must(ParseJson(ca->Get("/admin/ca"))); }

Json CaTest::IssuerStatus(const std::string& id) const {
  const Json status = CaStatus();
  for (const Json& issuer : status["issuers"]) {
    if (issuer["id"] == id) return issuer;
  }
  throw std::runtime_error("no issuer " + id);
}

std::string CaTest::Roots() const { return ca->Get("/pki/trusted_private_ca_chain.pem"); }

certs::Certificate CaTest::IssuerCertificate(const std::string& id) const {
  return Must(certs::Certificate::FromDer(ca->Get("/pki/issuers/" + id + ".cer")));
}

std::vector<std::string> CaTest::NoticeKinds() const {
  std::vector<std::string> kinds;
  const db::Rows rows = Must(ca->database.Query("SELECT kind FROM notices ORDER BY id"));
  for (const db::Row& row : rows) kinds.push_back(row[0].text());
  return kinds;
}

std::string CaTest::File(std::string_view content) const {
  return dir.Write("file-" + std::to_string(++files_), content);
}

std::string CaTest::Verify(const certs::Chain& chain, const std::string& roots,
                           bool check_crls) const {
  std::vector<std::string> argv = {
      "openssl",   "verify",     "-purpose",    "sslclient",  "-CAfile",
      File(roots), "-no-CApath", "-no-CAstore", "-untrusted", File(certs::ChainPem(chain))};
  if (check_crls) {
    argv.emplace_back("-crl_check_all");
    for (const certs::Certificate& certificate : chain) {
      argv.insert(argv.end(), {"-CRLfile", File(Download(certificate.crl_urls().at(0)))});
    }
  }
  const std::string verdict = Transcript(argv, chain.front().pem());
  return verdict == "stdin: OK\n" ? "OK" : verdict;
}

std::string CaTest::AskOcsp(const certs::Certificate& certificate, const std::string& issuer_id,
                            std::vector<std::string> options) const {
  const std::string issuer = File(IssuerCertificate(issuer_id).pem());
  options.insert(options.begin(), {"openssl", "ocsp", "-issuer", issuer});
  options.insert(options.end(), {"-cert", File(certificate.pem()), "-VAfile", issuer, "-url",
                                 certificate.ocsp_urls().at(0), "-no_proxy", "127.0.0.1"});
  std::string answer = Transcript(options);
  EXPECT_THAT(answer, HasSubstr("Response verify OK"));
  EXPECT_THAT(answer, Not(HasSubstr("WARNING")));
  return answer;
}

std::string CaTest::OcspRequestFor(const Agent& agent, bool nonce) const {
  const std::string out = File("");
  test::Output({"openssl", "ocsp", "-issuer", File(IssuerCertificate(agent.issued.issuer_id).pem()),
                "-serial", "0x" + agent.issued.serial, nonce ? "-nonce" : "-no_nonce", "-reqout",
                out});
  return Must(ReadFile(out));
}

std::string CaTest::CrlText(const std::string& issuer_id) const {
  std::string text = Transcript({"openssl", "crl", "-inform", "DER", "-noout", "-text", "-CAfile",
                                 File(IssuerCertificate(issuer_id).pem())},
                                ca->Get("/pki/crl/" + issuer_id + ".crl"));
  EXPECT_THAT(text, HasSubstr("verify OK"));
  return text;
}

bool CaTest::Admits(const std::string& roots, const Agent& agent) {
  const Owned<SSL_CTX, SSL_CTX_free> context(SSL_CTX_new(TLS_method()));
  const std::vector<certs::Certificate> anchors = Must(certs::ParseCertificates(roots));
  SSL_CTX_use_certificate(context.get(), agent.chain.front().native());
  SSL_CTX_use_PrivateKey(context.get(), agent.key.native());
  SSL_CTX_set_mode(context.get(), SSL_MODE_NO_AUTO_CHAIN);
  for (std::size_t i = 1; i < agent.chain.size(); ++i) {
    SSL_CTX_add1_chain_cert(context.get(), agent.chain[i].native());
  }
  for (const certs::Certificate& root : anchors) {
    X509_STORE_add_cert(SSL_CTX_get_cert_store(context.get()), root.native());
  }

  // Both ends show the agent's certificate, but only the server judges.
  const Owned<SSL, SSL_free> server(SSL_new(context.get()));
  const Owned<SSL, SSL_free> client(SSL_new(context.get()));
  SSL_set_verify(server.get(), SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, nullptr);
  BIO* server_end = nullptr;
  BIO* client_end = nullptr;
  BIO_new_bio_pair(&server_end, 0, &client_end, 0);
  SSL_set_bio(server.get(), server_end, server_end);
  SSL_set_bio(client.get(), client_end, client_end);
  bool admitted = false;
  for (int flight = 0; flight < 4 && !admitted; ++flight) {
    SSL_connect(client.get());
    admitted = SSL_accept(server.get()) == 1;
  }
  TakeOpenSslError();
  return admitted;
}

ForeignCa CaTest::MakeForeignCa(const std::string& name, const ForeignCa* parent,
                                const std::string& extensions, int days,
                                const std::string& key_type) const {
  const std::string key = File("");
  std::vector<std::string> request = {"openssl", "req",     "-new", "-nodes", "-newkey",
                                      key_type,  "-keyout", key,    "-subj",  "/CN=" + name};
  if (key_type == "ec") request.insert(request.end(), {"-pkeyopt", "ec_paramgen_curve:P-384"});
  const std::string csr = test::Output(request);

  std::vector<std::string> sign = {
      "openssl", "x509", "-req", "-days", std::to_string(days), "-extfile", File(extensions)};
  if (parent == nullptr) {
    sign.insert(sign.end(), {"-key", key});
  } else {
    sign.insert(sign.end(), {"-CA", File(parent->certificate), "-CAkey", File(parent->key)});
  }
  return {test::Output(sign, csr), Must(ReadFile(key))};
}

std::string CaTest::SignCsr(const std::string& csr, const ForeignCa& parent) const {
  return test::Output({"openssl", "x509", "-req", "-days", "730", "-copy_extensions", "copyall",
                       "-CA", File(parent.certificate), "-CAkey", File(parent.key)},
                      csr);
}

std::string OcspStatus(const std::string& response) {
  const auto* cursor = reinterpret_cast<const unsigned char*>(response.data());
  const Owned<OCSP_RESPONSE, OCSP_RESPONSE_free> parsed(
      d2i_OCSP_RESPONSE(nullptr, &cursor, std::ssize(response)));
  if (!parsed) return "not OCSP: " + response;
  const Owned<OCSP_BASICRESP, OCSP_BASICRESP_free> basic(OCSP_response_get1_basic(parsed.get()));
  TakeOpenSslError();
  if (!basic) return OCSP_response_status_str(OCSP_response_status(parsed.get()));
  return OCSP_cert_status_str(
      OCSP_single_get0_status(OCSP_resp_get0(basic.get(), 0), nullptr, nullptr, nullptr, nullptr));
}

}  // namespace ans::ca
