// Where the official dialect must answer as the reference server does.
#include <fmt/format.h>

#include "base/text/strings.h"
#include "tests/harness/judges.h"
#include "tests/harness/registry.h"

namespace ans::test {
namespace {

using testing::Contains;
using testing::Each;
using testing::HasSubstr;
using testing::IsEmpty;
using testing::Not;
using testing::SizeIs;

class AsTheReference : public testing::Test, public Registry {
 protected:
  static Json EndpointOn(const Agent& agent, const std::string& protocol) {
    const std::string url = fmt::format("https://{}/{}", agent.host, Lower(protocol));
    return {{"protocol", protocol},
            {"agentUrl", url},
            {"metaDataUrl", url + ".json"},
            {"transports", {"STREAMABLE_HTTP", "json-rpc"}},
            {"functions", Json::array({{{"id", "f"}, {"name", "Book"}, {"tags", {"travel"}}}})}};
  }
  Json RequestOf(const std::vector<std::string>& protocols, const std::string& version = "1.0.0") {
    Json request{{"agentDisplayName", "Travel  desk\u202e"},
                 {"agentDescription", std::string(200, 'd')},
                 {"agentHost", agent.host},
                 {"version", version},
                 {"identityCsrPEM", NewCsr(NewKey(), agent.host)},
                 {"serverCsrPEM", NewCsr(NewKey(), agent.host)}};
    for (const auto& protocol : protocols)
      request["endpoints"].push_back(EndpointOn(agent, protocol));
    return request;
  }
  void Register(const Json& request) {
    agent.id = Ok(provider, "POST", "/v2/ans/agents", request)["agentId"];
    AwaitState(agent, "ACTIVE");
  }
  Json Get(const std::string& rest) { return Ok(provider, "GET", V2() + rest); }
  [[nodiscard]] std::string V2() const { return "/v2/ans/agents/" + agent.id; }
  Json Sealed() {
    return Public("/v1/agents/" + agent.id)["payload"]["producer"]["event"]["attestations"];
  }

  Agent agent = NewAgent();
};

TEST_F(AsTheReference, V2SpellsWithUnderscoresAndV1AsRegistered) {
  Register(RequestOf({"HTTP-API", "MCP"}));
  const auto spelt = [&](const std::string& target, const char* pointer) {
    const Json endpoint = Ok(provider, "GET", target)[Json::json_pointer(pointer)]["endpoints"][0];
    return Join({endpoint["protocol"], endpoint["transports"][0], endpoint["transports"][1]}, " ");
  };
  const std::string underscores = "HTTP_API STREAMABLE_HTTP JSON_RPC";
  const std::string registered = "HTTP-API STREAMABLE_HTTP JSON-RPC";
  EXPECT_EQ(spelt(V2(), ""), underscores);
  EXPECT_EQ(spelt("/v2/ans/agents", "/items/0"), underscores);
  EXPECT_EQ(spelt("/v1/agents/" + agent.id, ""), registered);
  EXPECT_EQ(spelt("/v1/agents", "/agents/0"), registered);
  EXPECT_EQ(spelt("/v1/agents/events", "/items/0"), "HTTP-API STREAMABLE-HTTP JSON-RPC");
}

TEST_F(AsTheReference, EverySvcbRowIsSealedAndListedWithoutQuotes) {
  Register(RequestOf({"A2A", "MCP", "HTTP_API"}));
  ASSERT_THAT(Dig(agent.host, "SVCB"), SizeIs(3));
  std::vector<std::string> sealed;
  std::vector<std::string> listed;
  for (const Json& value : Json(Sealed()["dnsRecordsProvisioned"])) sealed.push_back(value);
  for (const Json& record : Json(Get("")["dnsRecords"])) listed.push_back(record["value"]);
  for (const auto& [alpn, path] :
       {std::pair("a2a", "a2a"), {"mcp", "mcp"}, {"x-http", "http_api"}}) {
    const std::string row = fmt::format(
        "1 . alpn={0} port=443 key65400=https://{1}/{2}.json key65402={0}", alpn, agent.host, path);
    EXPECT_THAT(sealed, Contains(row));
    EXPECT_THAT(listed, Contains(row));
  }
  EXPECT_THAT(sealed, Contains(HasSubstr("p=http-api")));
  EXPECT_THAT(sealed, Each(Not(HasSubstr("\""))));
}

TEST_F(AsTheReference, ARenewalHasItsStatusesAndKeepsTheOldCertificateListed) {
  Register(RequestOf({"MCP"}));
  const std::string renewal = V2() + "/certificates/server/renewal";
  EXPECT_EQ(Call(provider, "DELETE", renewal).status, 404);
  const Json before = Sealed();
  EXPECT_THAT(Ok(provider, "POST", renewal, {{"serverCsrPEM", NewCsr(NewKey(), agent.host)}})
                  .value("status", ""),
              testing::AnyOf("PENDING_VALIDATION", "ISSUING_CERTIFICATE"));
  ASSERT_TRUE(Eventually([&] {
    Advance(5s);
    return Ok(provider, "GET", renewal)["status"] == "COMPLETED";
  }));
  EXPECT_EQ(Ok(provider, "POST", renewal + "/verify-acme")["status"], "COMPLETED");
  EXPECT_TRUE(Refused(Call(provider, "DELETE", renewal), 422, "finished"));

  const Json after = Sealed();
  ASSERT_THAT(after["serverCerts"], SizeIs(2));
  EXPECT_EQ(after["serverCerts"][0]["fingerprint"], after["serverCert"]["fingerprint"]);
  EXPECT_EQ(after["serverCerts"][1]["fingerprint"], before["serverCert"]["fingerprint"]);
  EXPECT_EQ(after["identityCerts"], after["validIdentityCerts"]);
}

TEST_F(AsTheReference, ACatalogHasTheOwnersActiveVersionsUnderTheFindersName) {
  Register(RequestOf({"MCP", "HTTP-API"}));
  const std::string first = V2();
  const Json entry = Get("/catalog-entry");
  EXPECT_EQ(entry["identifier"], "urn:air:" + agent.host + ":agents:Travel-desk");
  EXPECT_EQ(entry["url"], "https://" + agent.host + "/mcp.json");
  EXPECT_EQ(entry["tags"], Json::array({"travel"}));
  EXPECT_THAT(entry.value("description", ""), SizeIs(150));
  EXPECT_THAT(Download(entry["trustManifest"]["attestations"][0]["uri"]), HasSubstr(agent.id));
  Json found;
  ASSERT_TRUE(Eventually([&] {
    const Json query{{"text", "book"}, {"filter", {{"tags", {"travel"}}}}};
    return !(found = Ok({}, "POST", public_url + "/v1/search", {{"query", query}})["results"])
                .empty();
  }));
  for (const char* member : {"identifier", "url"}) EXPECT_EQ(found[0][member], entry[member]);

  const Reply catalog = Call(provider, "GET", first + "/ai-catalog");
  EXPECT_EQ(catalog.body["entries"], Json::array({entry}));
  const http::Headers known{{"If-None-Match", catalog.headers.Get("ETag").value_or("")}};
  EXPECT_EQ(Call(provider, "GET", first + "/ai-catalog", nullptr, known).status, 304);

  Register(RequestOf({"MCP", "A2A"}, "2.0.0"));
  const Reply deprecated = Call(provider, "GET", first + "/catalog-entry");
  EXPECT_EQ(deprecated.status, 422);
  EXPECT_EQ(deprecated.body["code"], "NOT_CATALOG_ELIGIBLE");
  const Json entries = Call(provider, "GET", first + "/ai-catalog", nullptr, known).body["entries"];
  ASSERT_THAT(entries, SizeIs(1));
  EXPECT_THAT(entries[0]["data"]["entries"], SizeIs(2));
  EXPECT_FALSE(entries[0].contains("url"));

  Json elsewhere = RequestOf({"MCP"}, "3.0.0");
  elsewhere["endpoints"][0]["metaDataUrl"] = "https://cards.test/mcp.json";
  Register(elsewhere);
  EXPECT_THAT(Get("/ai-catalog")["entries"], IsEmpty());
}

TEST_F(AsTheReference, ACardsEndpointsAreFoundAndStableComesBeforeBeta) {
  agent.request["agent_card_payload"]["endpoints"]["tools"] = {
      {"url", "https://" + agent.host + "/mcp"}, {"protocol", "mcp"}};
  Activate(agent);
  for (const auto& [protocol, count] : {std::pair("MCP", 1), {"A2A", 1}, {"HTTP_API", 0}}) {
    EXPECT_EQ(Ok(other, "GET", std::string("/v1/agents?protocol=") + protocol)["totalCount"],
              count);
  }
  Agent beta = NewVersion(agent, "2.0.0");
  beta.request["agent_card_payload"]["releaseChannel"] = "beta";
  Activate(beta);
  const auto resolve = [&](const std::string& version, const Json& channel = nullptr) {
    const Json body{{"agentHost", agent.host}, {"version", version}, {"releaseChannel", channel}};
    return Call(other, "POST", "/v1/agents/resolution", body).body.value("ansName", "none");
  };
  EXPECT_EQ(resolve("*"), "ans://v1.0.0." + agent.host);
  EXPECT_EQ(resolve("*", "Beta"), "ans://v2.0.0." + agent.host);
  EXPECT_EQ(resolve("2.0.0"), "ans://v2.0.0." + agent.host);
  EXPECT_EQ(resolve("*", "nightly"), "none");
}

TEST_F(AsTheReference, TheLargestRequestThatIsTakenFitsTheLog) {
  Json request = RequestOf(std::vector<std::string>(16, "MCP"));
  for (int i = 0; Json & endpoint : request["endpoints"]) {
    endpoint["agentUrl"] = fmt::format("https://{}:{}/{:0200}", agent.host, 65001 + i % 7, i);
    endpoint["metaDataUrl"] = fmt::format("https://{}/{:0200}", agent.host, i++);
    for (int n = 0; n < 50; ++n) {
      endpoint["functions"].push_back({{"id", "f"}, {"name", fmt::format("{} {:040}", i, n)}});
    }
  }
  Reply reply{413};
  for (std::size_t size = std::size_t{24} * 1024; reply.status == 413; size -= 500) {
    request["agentDescription"] = std::string(size, 'x');
    reply = Call(provider, "POST", "/v2/ans/agents", request);
  }
  agent.id = reply.body.at("agentId");
  AwaitState(agent, "ACTIVE");
  Ok(provider, "POST", V2() + "/revoke", {{"reason", "SUPERSEDED"}});
  EXPECT_THAT(LoggedStates(agent), testing::ElementsAre("registered", "revoked"));
}

TEST_F(AsTheReference, EntriesCanBeReadByBatch) {
  Register(RequestOf({"MCP"}));
  Ok(admin, "POST", "/admin/log/rotate-key");
  Ok(admin, "POST", "/admin/log/rotate-key");
  const Json batch = Public("/v1/log/batches/2")["data"];
  const Json entries = Public("/v1/log/entries?batch_id=2")["entries"];
  ASSERT_THAT(entries, Not(IsEmpty()));
  EXPECT_EQ(entries.front()["sequence_number"], batch["start_sequence"]);
  EXPECT_EQ(entries.back()["sequence_number"], batch["end_sequence"]);
  for (const std::string query : {"0", "999", "2&end=0", "2&ra_id=nobody"}) {
    EXPECT_THAT(Public("/v1/log/entries?batch_id=" + query)["entries"], IsEmpty()) << query;
  }
  EXPECT_TRUE(Refused(Call({}, "GET", public_url + "/v1/log/entries?batch_id=x"), 400, "batch_id"));
}

}  // namespace
}  // namespace ans::test
