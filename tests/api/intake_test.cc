#include <fmt/format.h>

#include "base/digest.h"
#include "base/os/file.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "certs/csr.h"
#include "certs/pem.h"
#include "cmd/config/config.h"
#include "tests/harness/judges.h"
#include "tests/harness/registry.h"

namespace ans::test {
namespace {

using testing::ElementsAre;

struct BadValue {
  std::string pointer;
  Json value;  // null removes the member
  std::string message;
  int status = 400;
};

class Intake : public testing::Test, public Registry {
 protected:
  void ExpectRefused(const std::vector<BadValue>& cases) {
    for (const auto& [pointer, value, message, status] : cases) {
      Json request = agent_.request;
      request[Json::json_pointer(pointer)] = value;
      EXPECT_TRUE(Refused(Call(provider, "POST", "/register", request), status, message))
          << pointer << ": " << message;
    }
    EXPECT_EQ(
        Sql("SELECT (SELECT count(*) FROM ra_registrations) + (SELECT count(*) FROM ra_orders)"),
        "0");
  }

  std::string OpensslCsr(const std::string& key, const std::string& subject,
                         const std::string& names) {
    std::vector<std::string> argv{"openssl",          "req",   "-new",  "-nodes", "-keyout",
                                  dir.path() / "key", "-subj", subject, "-newkey"};
    for (const std::string& word : Split(key, ' ')) argv.push_back(word);
    if (!names.empty()) argv.insert(argv.end(), {"-addext", "subjectAltName=" + names});
    return Output(argv);
  }

  Agent agent_ = NewAgent();
};

TEST_F(Intake, BadNamesAreRefusedByField) {
  const std::string parts = "/ansName_components/";
  ExpectRefused({
      {"/fqdn", nullptr, "fqdn: is required"},
      {"/fqdn", 7, "fqdn: must be a string"},
      {"/fqdn", "*.knot.test", "fqdn"},
      {"/fqdn", "co.uk", "public suffix"},
      {"/fqdn", "127.0.0.1", "fqdn"},
      {"/fqdn", "a_b.knot.test", "fqdn"},
      {"/fqdn", "a b\n.knot.test", "fqdn"},
      {"/request_type", "agent_revocation", "request_type"},
      {"/fdqn", "misspelt", "fdqn: is unknown"},
      {"/ansName_components", nullptr, "ansName_components: is required"},
      {parts + "protocol", "ans", "ansName_components.protocol"},
      {parts + "agentName", "two.labels", "ansName_components.agentName"},
      {parts + "primary_capability", "", "ansName_components.primary_capability"},
      {parts + "providerID", other.id, "ansName_components.providerID", 403},
      {parts + "extension", "elsewhere.test", "ansName_components.extension"},
      {parts + "version", "1.0", "ansName_components.version"},
      {parts + "version", "v1.02.0", "ansName_components.version"},
      {parts + "version", "1.0.0-beta", "ansName_components.version"},
      {parts + "version", "1.-0.0", "ansName_components.version"},
      {parts + "version", "1.0.99999999999", "ansName_components.version"},
  });
}

TEST_F(Intake, BadCardsAreRefusedByField) {
  const std::string card = "/agent_card_payload";
  const std::string extension = card + "/protocolExtensions/a2a";
  const std::string with_nul{'a', '\0', 'b'};
  Json ports;
  for (int port = 1; port <= 8; ++port)
    ports.push_back({{"url", fmt::format("https://{}:{}/", agent_.host, port)}});
  ExpectRefused({
      {card, nullptr, "agent_card_payload: is required"},
      {card, "text", "agent_card_payload: must be an object"},
      {card + "/ansName", "a2a://else.support.PID-ONE.v1.0.0.knot.test",
       "agent_card_payload.ansName"},
      {card + "/ansName", "ans://v1.0.1." + agent_.host, "agent_card_payload.ansName"},
      {card + "/releaseChannel", "two words", "agent_card_payload.releaseChannel"},
      {card + "/capabilities/0/name", nullptr, "agent_card_payload.capabilities[0].name"},
      {card + "/capabilities", Json{{with_nul, true}}, "capabilities.a\\x00b: must not hold a NUL"},
      {card + "/protocolExtensions/" + with_nul, agent_.request[Json::json_pointer(extension)],
       "protocolExtensions.a\\x00b: must not hold a NUL"},
      {card + "/endpoints/chat/url", "/a2a", "agent_card_payload.endpoints.chat.url"},
      {card + "/endpoints/chat/metaDataUrl", "/card.json",
       "agent_card_payload.endpoints.chat.metaDataUrl"},
      {card + "/endpoints", ports, "limit of 8 ports"},
      {card + "/description", std::string(30'000, 'x'), "a log entry can hold", 413},
      {card + "/padding", std::string(270'000, 'x'), "limit of 262144 bytes", 413},
      {extension + "/schema", nullptr, "protocolExtensions.a2a.schema: is required"},
      {extension + "/schema", "http://example.test/s.json", "not an https URL"},
      {extension + "/hash", nullptr, "protocolExtensions.a2a.hash: is required"},
      {extension + "/hash", "sha256-abc123def456...", "protocolExtensions.a2a.hash"},
      {"/agent_card_url", "card.json", "agent_card_url"},
      {"/agent_card_url", "https://a.test/c;url=https://b.test/", "agent_card_url"},
  });
}

TEST_F(Intake, BadRequestsForCertificatesAreRefusedByField) {
  const std::string& host = agent_.host;
  const std::string p256 = "ec -pkeyopt ec_paramgen_curve:P-256";
  std::string forged = Must(certs::Csr::Parse(NewCsr(NewKey(), host))).der();
  forged.back() ^= 1;
  for (const std::string field : {"identity_certificate_csr", "server_certificate_csr"}) {
    ExpectRefused({
        {"/" + field, nullptr, field + ": is required"},
        {"/" + field, "...", field},
        {"/" + field, certs::WritePem("CERTIFICATE REQUEST", forged), "signature"},
        {"/" + field, NewCsr(NewKey(), "else.knot.test"), field},
        {"/" + field, OpensslCsr("rsa:1024", "/CN=" + host, "DNS:" + host), "1024"},
        {"/" + field, OpensslCsr(p256, "/CN=" + host, "DNS:" + host + ",email:a@knot.test"),
         "a@knot.test"},
    });
  }
  ExpectRefused({{"/server_certificate_csr", OpensslCsr(p256, "/CN=" + host, ""), host},
                 {"/identity_certificate", "my own", "only the registry issues"},
                 {"/server_certificate", BuyCertificate(NewKey().pem(), host), "not both"}});
}

TEST_F(Intake, AnOwnCertificateMustBeTrustedCurrentAndForTheHost) {
  agent_.request.erase("server_certificate_csr");
  const std::string key = dir.Write("own.key", agent_.server_key.pem());
  const std::string self_signed = Output({"openssl", "req", "-x509", "-key", key, "-subj", "/CN=x",
                                          "-addext", "subjectAltName=DNS:" + agent_.host});
  const std::string brief = BuyCertificate(agent_.server_key.pem(), agent_.host, 1);
  const std::string good = BuyCertificate(agent_.server_key.pem(), agent_.host);
  Advance(25h);
  ExpectRefused({{"/server_certificate", self_signed, "server_certificate"},
                 {"/server_certificate", BuyCertificate(agent_.server_key.pem(), "else.knot.test"),
                  agent_.host},
                 {"/server_certificate", brief, "expired"}});

  const std::string issuer = Must(ReadFile(environment["ANS_TESTNET_WEB_CA_CERT"]));
  agent_.request["server_certificate"] = issuer + good;  // reversed, and with a repeat
  Activate(agent_);
  EXPECT_EQ(Certificates(agent_)["server_certificate"], good);
}

TEST_F(Intake, MalformedBodiesAreRefused) {
  http::Client client;
  for (const auto& [body, message] : std::vector<std::pair<std::string, std::string>>{
           {"", "not valid JSON"},
           {"[]", "must be an object"},
           {R"({"fqdn": "a.knot.test", "fqdn": "b.knot.test"})", "twice"},
           {std::string(65, '['), "limit of 64"},
           {std::string(1'600'000, ' '), "limit of 1572864 bytes"}}) {
    const auto answer =
        client.SendForJson({.method = "POST",
                            .url = api_url + "/register",
                            .headers = {{"Authorization", "Bearer " + provider.key}},
                            .body = body});
    EXPECT_TRUE(
        Fails(answer, body.size() > 1000 ? ErrorKind::kTooLarge : ErrorKind::kInvalid, message));
  }
  for (const char* query : {"limit=0", "limit=1001", "cursor=x", "state=ASLEEP", "fqdn=*"}) {
    EXPECT_TRUE(Refused(Call(provider, "GET", std::string("/registrations?") + query), 400,
                        Split(query, '=')[0]));
  }
}

TEST_F(Intake, NamesAreTakenAsPeopleTypeThem) {
  const std::string label = UniqueLabel();
  Agent agent = NewAgent(label + ".xn--bcher-kva.knot.test");
  agent.request["fqdn"] = Upper(label) + ".Bücher.knot.test.";
  agent.request["ansName_components"].update(
      {{"protocol", "A2A"}, {"version", "1.0.0"}, {"providerID", "pid-one"}});
  agent.request["identity_certificate_csr"] =
      OpensslCsr("ed25519", "/O=Someone Else", "URI:ans://v9.9.9.bank.test");
  Json& extension = agent.request["agent_card_payload"]["protocolExtensions"]["a2a"];
  extension = {
      {"schema",
       {{"url", extension["schema"]},
        {"hash", "sha256-" + Base64(Must(ParseDigest(extension["hash"].get<std::string>())))}}}};
  EXPECT_EQ(Activate(agent)["ans_name"], agent.name());
  const std::string identity =
      Output({"openssl", "x509", "-noout", "-text"}, Certificates(agent)["identity_certificate"]);
  EXPECT_FALSE(identity.contains("bank.test") || identity.contains("Someone Else"))
      << "only the key is taken from a CSR";
}

TEST_F(Intake, TheLargestRequestThatIsTakenFitsTheLogAllItsLife) {
  const std::string label = UniqueLabel(std::string(52, 'a'));
  Agent agent = NewAgent(fmt::format("{0}.{0}.{0}.{1}.knot.test", label, std::string(28, 'b')),
                         "2147483647.2147483647.2147483647");
  Ok(admin, "PATCH", "/admin/providers/PID-ONE", {{"name", std::string(256, '"')}});
  agent.request["agent_card_url"] = "https://cards.test/" + std::string(1000, 'c');
  Json& card = agent.request["agent_card_payload"];
  for (int port = 65001; port <= 65007; ++port)
    card["endpoints"][std::to_string(port)]["url"] = fmt::format("https://{}:{}", agent.host, port);
  std::size_t size = std::size_t{24} * 1024;
  for (;; size -= 200) {
    card["description"] = std::string(size, 'x');
    if (Call(provider, "POST", "/register", agent.request).status != 413) break;
  }
  agent.id = Sql("SELECT id FROM ra_registrations");
  ASSERT_EQ(Await(agent)["state"], "ACTIVE");
  for (int i = 0; i < 4; ++i) {
    Ok(provider, "POST", "/renew",
       {{"ans_name", agent.name()},
        {"identity_certificate_csr", NewCsr(agent.identity_key, agent.host)},
        {"server_certificate_csr", NewCsr(NewKey(), agent.host)}});
    ASSERT_EQ(Await(agent)["renewal"]["state"], "DONE");
  }
  Revoke(agent);
  EXPECT_THAT(LoggedStates(agent),
              ElementsAre("registered", "renewed", "renewed", "renewed", "renewed", "revoked"));
}

TEST(Limits, RefuseQuicklyAndSayWhenToComeBack) {
  Registry registry([](cmd::Config& config) {
    config.ra.max_pending = 1;
    config.per_key = config.per_address = {.per_second = 1, .burst = 20};
  });
  Agent first = registry.NewAgent("manual.test");
  registry.Submit(first);
  EXPECT_TRUE(
      Refused(registry.Call(registry.provider, "POST", "/register", registry.NewAgent().request),
              429, "limit of 1 pending"));

  for (const auto& [as, target] :
       std::vector<std::pair<Account, std::string>>{{registry.provider, "/provider"},
                                                    {{.key = "00:wrong"}, "/provider"},
                                                    {{}, registry.public_url + "/v1/log/sth"}}) {
    Reply reply;
    for (int i = 0; i < 100 && reply.status != 429; ++i) reply = registry.Call(as, "GET", target);
    EXPECT_TRUE(Refused(reply, 429, "1 requests a second")) << target;
    EXPECT_EQ(reply.headers.Get("Retry-After"), "1");
  }
  EXPECT_EQ(registry.Call(registry.other, "GET", "/provider").status, 200)
      << "each key has its own bucket";
  registry.Advance(2s);
  EXPECT_EQ(registry.Call(registry.provider, "GET", "/provider").status, 200);
}

}  // namespace
}  // namespace ans::test
