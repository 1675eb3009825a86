#include <fmt/format.h>

#include "base/async/latest.h"
#include "base/digest.h"
#include "base/http/server.h"
#include "base/text/encoding.h"
#include "ra/model/profile.h"
#include "tests/harness/judges.h"
#include "tests/harness/registry.h"
#include "tests/support/text.h"
#include "verify/verifier.h"

namespace ans::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;
using testing::SizeIs;

ra::Profile Summed(const Json& card) {
  const dns::Name host = Must(dns::Name::Parse("a.test"));
  ra::Profile profile = Must(ra::Profile::FromCard(Must(Fields::Of(card, "card")), host));
  profile.card_url = "https://a.test/" + std::string(1000, 'c');
  Must(profile.CheckSize(host));
  return ra::Profile::FromJson(profile.ToJson());
}

TEST(CardShapes, EachAddressIsReadWithItsOwnProtocol) {
  const std::string url = "https://a.test:8443/x";
  for (const auto& [shape, protocol] : std::vector<std::pair<std::string, std::string>>{
           {R"({"url": "@"})", ""},
           {R"({"url": "@", "skills": []})", "A2A"},
           {R"({"additionalInterfaces": [{"url": "@", "transport": "GRPC"}]})", "A2A"},
           {R"({"supportedInterfaces": [{"url": "@", "protocolBinding": "JSONRPC"}]})", "A2A"},
           {R"({"supported_interfaces": [{"url": "@"}], "url": null})", "A2A"},
           {R"({"remotes": [{"type": "streamable-http", "url": "@"}]})", "MCP"},
           {R"({"interfaces": [{"type": "mcp", "url": "@"}]})", "MCP"},
           {R"({"interfaces": {"feed": "https://a.test/feed", "mcp": "@"}})", "MCP"},
           {R"({"services": [{"name": "A2A", "endpoint": "@"}]})", "A2A"},
           {R"({"endpoints": [{"name": "MCP", "endpoint": "@"}]})", "MCP"},
           {R"({"endpoints": {"a2a": "@"}})", "A2A"},
           {R"({"endpoints": {"chat": {"url": "@", "protocol": "mcp"}}})", "MCP"},
           {R"({"mcpEndpoint": "@"})", "MCP"}}) {
    const ra::Profile profile = Summed(Must(ParseJson(Replaced(shape, "@", url))));
    EXPECT_THAT(profile.endpoints, ElementsAre(url)) << shape;
    EXPECT_EQ(profile.ProtocolAt(url), protocol) << shape;
    EXPECT_THAT(profile.notes, IsEmpty()) << shape;
  }
  EXPECT_THAT(Summed(R"({"supportedInterfaces": [{"url": "a.test:50051"}],
                         "remotes": [{"url": "https://a.test/{tenant}"}]})"_json)
                  .endpoints,
              ElementsAre("https://a.test/%7Btenant%7D", "https://a.test:50051"));
}

TEST(CardShapes, WhatIsNotReadGetsANoteAndNoRefusal) {
  for (const auto& [shape, note] : std::vector<std::pair<std::string, std::string>>{
           {R"({"url": "/a2a"})", "card.url is not read"},
           {R"({"url": 7})", "card.url is not read"},
           {R"({"remotes": [{"url": "https://{region}.a.test/"}]})", "card.remotes[0].url"},
           {R"({"remotes": [{"url": "https://me:secret@a.test/"}]})", "card.remotes[0].url"},
           {R"({"supportedInterfaces": "soon"})", "card.supportedInterfaces"},
           {R"({"x": {"\u0000": ["wss://a.test:9/"]}})", "port 9 gets no TLSA"}}) {
    const ra::Profile profile = Summed(Must(ParseJson(shape)));
    EXPECT_THAT(profile.notes, ElementsAre(HasSubstr(note))) << shape;
    EXPECT_THAT(profile.ToJson().dump(), testing::Not(testing::ContainsRegex("secret|u0000")));
  }
  for (const std::size_t described : {0, 22'000, 23'300}) {
    Json large{{"description", std::string(described, 'd')}};
    for (int i = 0; i < 2000; ++i) {
      large["skills"].push_back({{"id", fmt::format("skill-{}", i)}, {"tags", {"\""}}});
      large["remotes"].push_back({{"url", fmt::format("https://a.test:{}/", 1000 + i)}});
    }
    EXPECT_THAT(Summed(large).notes, SizeIs(10));
  }
}

TEST(CardShapes, TheSummarySaysWhatTheAgentDoes) {
  EXPECT_THAT(
      Summed(R"({"capabilities": {"streaming": null, "extensions": []}})"_json).capabilities,
      IsEmpty());
  EXPECT_THAT(Summed(R"({"capabilities": {"tools": {}, "streaming": true}})"_json).capabilities,
              ElementsAre("streaming", "tools"));
  const ra::Profile profile = Summed(R"({"capabilities": {"streaming": true},
      "skills": [{"id": "plan", "name": "Plan a trip", "tags": ["travel", 1]}, {"name": "Book"},
                 "pay", null]})"_json);
  EXPECT_THAT(profile.capabilities, ElementsAre("plan", "Book", "pay"));
  EXPECT_THAT(profile.skills, ElementsAre("Plan a trip"));
  EXPECT_THAT(profile.tags, ElementsAre("travel"));
}

class PublishedCards : public testing::Test, public Registry {
 protected:
  // As a site that signs the card anew for each request, and compresses it whoever asks.
  PublishedCards() {
    http::Router router;
    router.Get("/card", [this](const http::Request& /*request*/) {
      Json card = *served.Get();
      card["signatures"] = {{{"signature", UniqueLabel()}}};
      return http::BodyResponse("application/json", Output({"gzip"}, card.dump()))
          .With("Content-Encoding", "gzip");
    });
    const std::filesystem::path web = Testnet::Shared().dir() / "web";
    site = Must(http::Server::Start({.tls = http::TlsCredentials{Must(ReadFile(web / "tls.pem")),
                                                                 Must(ReadFile(web / "tls.key"))}},
                                    router));
    card_url = fmt::format("https://127.0.0.1:{}/card", site->port());
  }

  void Serve(const Json& card) { served.Set(std::make_shared<const Json>(card)); }
  std::string Culprit(const Agent& agent) {
    const auto options = Must(verify::Options::FromEnvironment(verify::Tier::kSilver, environment));
    const auto chain =
        Must(certs::ParseChain(Certificates(agent)["identity_certificate"].get<std::string>()));
    const verify::Report report =
        Must(verify::Verifier::Create(options, clock)).CheckIdentity(chain);
    return report.verified() ? "none" : report.culprit()->name;
  }
  int Monitor() {
    return Ansctl({"monitor", "run", "--once", "--dir", dir.path() / "m"}).exit_code;
  }

  async::Latest<const Json> served;
  std::unique_ptr<http::Server> site;
  std::string card_url;
};

TEST_F(PublishedCards, OneThatIsSignedAnewAndCompressedVerifiesUntilItReallyChanges) {
  Agent agent = NewAgent();
  Json card{{"url", "https://" + agent.host + ":8443/a2a"},
            {"remotes", {{{"url", "https://" + agent.host + "/mcp"}}}},
            {"version", "2.0"},
            {"skills", {{{"id", "plan"}}}},
            {"signatures", {{{"signature", "first"}}}}};
  agent.request.update({{"agent_card_payload", card}, {"agent_card_url", card_url}});
  Serve(card);
  EXPECT_THAT(Activate(agent)["notes"].dump(), HasSubstr("registered as version 1.0.0"));
  EXPECT_THAT(Dig("_8443._tcp." + agent.host, "TLSA"), SizeIs(2));
  EXPECT_EQ(Badge(agent)["attestation"]["attestations"]["capabilities_hash"],
            FormatDigest(Sha256(Canonical(card))));
  const Json endpoints = Ok(provider, "GET", "/v1/agents/" + agent.id)["endpoints"];
  EXPECT_EQ(endpoints[0]["protocol"], "A2A");
  EXPECT_EQ(endpoints[1]["protocol"], "MCP");
  EXPECT_EQ(Culprit(agent), "none");
  EXPECT_EQ(Monitor(), 0);

  card["url"] = "https://elsewhere.test/";
  Serve(card);
  EXPECT_EQ(Culprit(agent), "card");
  EXPECT_EQ(Monitor(), 3);
}

TEST_F(PublishedCards, ABumpMayChangeASchemaAtItsUrl) {
  Agent first = NewAgent();
  Activate(first);
  Agent second = NewVersion(first, "1.1.0");
  const Json::json_pointer at("/agent_card_payload/protocolExtensions/a2a");
  const std::string url = first.request[at]["schema"];
  const std::string file =
      environment["ANS_WEB_ROOT"] + url.substr(environment["ANS_WEB_URL"].size());
  Must(WriteFileAtomically(file, "new"));
  EXPECT_EQ(Culprit(first), "schema");
  second.request[at].update({{"schema", url}, {"hash", FormatDigest(Sha256("new"))}});
  Activate(second);
  EXPECT_EQ(Culprit(first), "none");
  EXPECT_EQ(Monitor(), 0);
}

TEST_F(PublishedCards, RegisterTakesOneFromItsUrlAndCanBeRepeatedAndBumped) {
  const std::string host = UniqueLabel() + ".knot.test";
  Json card{{"version", "1.2"}, {"skills", {{{"id", "Plan_a trip"}}}}};
  Serve(card);
  const auto run = [&](const std::string& source, const std::string& folder,
                       std::vector<std::string> more = {}) {
    more.insert(more.begin(), {"register", "--json", "--fqdn", host, "--card", source, "--out",
                               dir.path() / folder});
    return Ansctl(more);
  };
  const auto key = [&](const char* folder) {
    return Must(ReadFile(dir.path() / folder / "identity.key"));
  };
  const Json first = Must(ParseJson(run(card_url, "a").out));
  EXPECT_THAT(first.value("ans_name", ""), HasSubstr(".plan-a-trip.PID-ONE.v1.2.0."));
  EXPECT_EQ(first["agent_card_url"], card_url);
  EXPECT_EQ(Must(ParseJson(run(card_url, "a").out))["registration_id"], first["registration_id"]);
  EXPECT_THAT(run(card_url, "a", {"--capability", "other"}).err, HasSubstr("holds keys already"));

  card["version"] = "1.3.0";
  const ProcessOutput kept = run(dir.Write("card.json", card.dump()), "b",
                                 {"--previous", dir.path() / "a", "--keep-identity-key"});
  EXPECT_EQ(Must(ParseJson(kept.out))["agent_card_url"], card_url);
  EXPECT_EQ(key("b"), key("a"));
  EXPECT_THAT(kept.err, testing::Not(HasSubstr("warning")));

  // As release 0.1.0 wrote it.
  Json older = Must(ParseJson(kept.out));
  older.erase("agent_card_url");
  dir.Write("b/registration.json", older.dump());
  const ProcessOutput fresh =
      run(dir.path() / "card.json", "c", {"--previous", dir.path() / "b", "--version", "1.4.0"});
  EXPECT_EQ(Must(ParseJson(fresh.out))["agent_card_url"], card_url);
  EXPECT_THAT(fresh.err, testing::ContainsRegex("fails gold.*_ans-identity._tls." + host));
  EXPECT_THAT(run(dir.Write("card.json", "{}"), "d").err, HasSubstr("--version: is required"));
}

}  // namespace
}  // namespace ans::test
