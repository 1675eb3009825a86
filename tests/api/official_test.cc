// The official dialect, where the runs of its clients do not reach.
#include <fmt/format.h>

#include "base/async/fiber.h"
#include "certs/chain.h"
#include "certs/jws.h"
#include "tests/harness/judges.h"
#include "tests/harness/registry.h"

namespace ans::test {
namespace {

class OfficialRoutes : public testing::Test, public Registry {
 protected:
  static std::string At(const Agent& agent) { return "/v1/agents/" + agent.id; }

  // The members with which the dialect brings an own certificate.
  static Json Bringing(const std::string& pem) {
    const certs::Chain chain = Must(certs::ParseChain(pem));
    return {{"serverCertificatePEM", chain.at(0).pem()},
            {"serverCertificateChainPEM", chain.at(1).pem()}};
  }
};

TEST_F(OfficialRoutes, ASignedRevocationIsGoodOnlyForTheAgentThatItNames) {
  Agent first = NewAgent();
  Agent second = NewAgent();
  Activate(first);
  Activate(second);
  const certs::PrivateKey key = NewKey();
  Ok(provider, "POST", "/provider/signing-keys",
     {{"kid", "k"}, {"public_key_pem", key.public_key().pem()}});
  Ok(admin, "PATCH", "/admin/providers/" + provider.id, {{"signed_revocations", true}});
  const auto revoke = [&](const Agent& agent, const certs::PrivateKey& signer, const Json& body) {
    const std::string signature = Must(certs::SignDetached(signer, {.kid = "k"}, body));
    return Call(provider, "POST", At(agent) + "/revoke", body, {{"X-Signature", signature}});
  };
  const auto naming = [](const Agent& agent) {
    return Json{{"reason", "SUPERSEDED"}, {"agentId", agent.id}};
  };

  EXPECT_EQ(revoke(first, key, naming(first)).body["status"], "REVOKED");
  EXPECT_THAT(Ok(provider, "GET", first.path() + "/history").dump(),
              testing::HasSubstr("signed by the signing key k"));
  EXPECT_TRUE(Refused(revoke(second, key, naming(first)), 422, "agentId"));
  EXPECT_TRUE(Refused(revoke(second, key, {{"reason", "SUPERSEDED"}}), 422, "agentId"));
  EXPECT_TRUE(Refused(revoke(second, first.identity_key, naming(second)), 403, "X-Signature"));
  EXPECT_EQ(Public(At(second))["status"], "ACTIVE");
  EXPECT_EQ(revoke(second, second.identity_key, naming(second)).status, 200);
  EXPECT_EQ(Public(At(second))["status"], "REVOKED");
}

TEST_F(OfficialRoutes, AnOwnCertificateRegistersAndRenews) {
  Agent agent = NewAgent();
  const Json endpoint{{"agentUrl", "https://" + agent.host + "/mcp"}, {"protocol", "MCP"}};
  Json request{{"agentDisplayName", "Bot"},
               {"agentHost", agent.host},
               {"version", "1.0.0"},
               {"endpoints", Json::array({endpoint})},
               {"identityCsrPEM", NewCsr(agent.identity_key, agent.host)}};
  request.update(Bringing(BuyCertificate(agent.server_key.pem(), "else.knot.test")));
  EXPECT_TRUE(
      Refused(Call(provider, "POST", "/v1/agents/register", request), 422, "serverCertificatePEM"));

  const std::string first = BuyCertificate(agent.server_key.pem(), agent.host);
  request.update(Bringing(first));
  agent.id = Ok(provider, "POST", "/v1/agents/register", request)["agentId"];
  AwaitState(agent, "ACTIVE");
  const std::string certificates = At(agent) + "/certificates/server";
  EXPECT_EQ(Ok(provider, "GET", certificates)[0]["certificatePEM"],
            request["serverCertificatePEM"]);
  EXPECT_EQ(Dig("_443._tcp." + agent.host, "TLSA"), TlsaOf(first));

  const Json second = Bringing(BuyCertificate(NewKey().pem(), agent.host));
  EXPECT_EQ(Ok(provider, "POST", certificates + "/renewal", second)["renewalType"], "SERVER_BYOC");
  ASSERT_TRUE(Eventually([&] {
    Advance(5s);
    return Ok(provider, "GET", certificates + "/renewal")["status"] == "COMPLETED";
  }));
  const Json newest = Ok(provider, "GET", certificates)[0];
  EXPECT_EQ(newest["certificatePEM"], second["serverCertificatePEM"]);
  EXPECT_EQ(newest["chainPEM"], second["serverCertificateChainPEM"]);
}

TEST_F(OfficialRoutes, TwoCsrsThatArriveTogetherShareOneRenewal) {
  Agent agent = NewAgent(other, "manual.test");
  Activate(agent);
  const auto sender = [&](const std::string& kind, Reply& reply) {
    return [&, kind, csr = NewCsr(NewKey(), agent.host)] {
      reply = Call(other, "POST", At(agent) + "/certificates/" + kind, {{"csrPEM", csr}});
    };
  };
  Reply identity;
  Reply server;
  async::All({sender("identity", identity), sender("server", server)});
  for (const Reply& reply : {identity, server}) {
    ASSERT_EQ(reply.status, 202) << reply.body;
    const std::string path =
        fmt::format("{}/csrs/{}/status", At(agent), reply.body.value("csrId", ""));
    EXPECT_EQ(Ok(other, "GET", path)["status"], "PENDING");
  }
}

TEST_F(OfficialRoutes, ACsrWhoseCertificateIsReplacedBeforeItIsSealedIsRejected) {
  Agent agent = NewAgent();
  Activate(agent);
  Restart({}, "ra");  // nothing is sealed without the log
  std::vector<std::string> statuses;
  for (const std::string waiting : {"1", "2"}) {
    const std::string id = Ok(provider, "POST", At(agent) + "/certificates/identity",
                              {{"csrPEM", NewCsr(NewKey(), agent.host)}})["csrId"];
    statuses.push_back(fmt::format("{}/csrs/{}/status", At(agent), id));
    ASSERT_TRUE(Eventually(
        [&] { return Sql("SELECT count(*) FROM ra_orders WHERE stage = 'sealing'") == waiting; }));
  }
  Restart();
  ASSERT_TRUE(Eventually([&] { return Ok(provider, "GET", statuses[1])["status"] == "SIGNED"; }));
  const Json first = Ok(provider, "GET", statuses[0]);
  EXPECT_EQ(first["status"], "REJECTED");
  EXPECT_THAT(first.value("failureReason", ""), testing::StartsWith("REPLACED"));
}

}  // namespace
}  // namespace ans::test
