#include "base/text/encoding.h"
#include "certs/chain.h"
#include "certs/cose.h"
#include "tests/harness/judges.h"
#include "tests/harness/registry.h"
#include "verify/scitt/scitt.h"

namespace ans::test {
namespace {

using testing::HasSubstr;
using testing::IsEmpty;
using testing::SizeIs;
using enum ErrorKind;

// What the official clients cannot be made to ask, and what needs the clock to jump.
class Official : public testing::Test, public Registry {
 protected:
  static Json RequestFor(const Agent& agent, const std::string& version = "1.0.0") {
    const Json endpoint{{"agentUrl", "https://" + agent.host + ":8443/api"},
                        {"protocol", "HTTP_API"},
                        {"transports", Json::array({"JSON_RPC"})}};
    return {{"agentDisplayName", "100% <b>"},
            {"agentHost", agent.host},
            {"version", version},
            {"endpoints", Json::array({endpoint})},
            {"identityCsrPEM", NewCsr(agent.identity_key, agent.host)},
            {"serverCsrPEM", NewCsr(agent.server_key, agent.host)}};
  }
  Agent Registered(Agent agent, const std::string& version = "1.0.0") {
    agent.id =
        Ok(agent.owner, "POST", "/v1/agents/register", RequestFor(agent, version))["agentId"];
    AwaitState(agent, "ACTIVE");
    return agent;
  }
  static std::string At(const Agent& agent) { return "/v1/agents/" + agent.id; }
  std::string Fetch(const Agent& agent, const std::string& what) {
    return Download(public_url + At(agent) + "/" + what);
  }
  certs::Certificate Held(const Agent& agent, const std::string& kind) {
    return Must(
        certs::ParseChain(Certificates(agent)[kind + "_certificate"].get<std::string>()))[0];
  }
  tlog::KeySet Keys() { return Must(tlog::KeySet::TrustOnFirstUse(Public("/v1/keys"))); }
};

TEST_F(Official, BadRequestsAreRefusedInTheClientsErrorBody) {
  const Json good = RequestFor(NewAgent());
  const struct {
    std::string pointer;
    Json value;
    std::string named;
  } cases[] = {
      {"/agentHost", "*.knot.test", "agentHost"},
      {"/version", "1.0", "version"},
      {"/agentDisplayName", " ", "agentDisplayName"},
      {"/identityCsrPEM", "junk", "identityCsrPEM"},
      {"/serverCsrPEM", nullptr, "serverCsrPEM"},
      {"/endpoints", Json::array(), "endpoints"},
      {"/endpoints/0/protocol", "FTP", "protocol"},
      {"/endpoints/0/transports/0", "PIGEON", "transports"},
      {"/endpoints/0/agentUrl", "https://elsewhere.test/", "agentUrl"},
      {"/endpoints/0/agentUrl", good["endpoints"][0]["agentUrl"].get<std::string>() + ";p=x",
       "url"},
      {"/endpoints/0/metaDataUrl", "/card.json", "metaDataUrl"},
      {"/endpoints/0/metaDataHash", "SHA256:00", "metaDataHash"},
      {"/discoveryProfiles", Json::array({"MDNS"}), "discoveryProfiles"},
  };
  for (const auto& [pointer, value, named] : cases) {
    Json body = good;
    body[Json::json_pointer(pointer)] = value;
    const Reply reply = Call(provider, "POST", "/v2/ans/agents", body);
    EXPECT_TRUE(Refused(reply, 422, named)) << pointer;
    EXPECT_EQ(reply.body.value("status", ""), "ERROR");
  }
  Json large = good;
  large["agentDescription"] = std::string(30'000, 'x');
  EXPECT_TRUE(Refused(Call(provider, "POST", "/v2/ans/agents", large), 413, "log entry"));
  EXPECT_EQ(Sql("SELECT count(*) FROM ra_registrations"), "0");
  EXPECT_EQ(Call({}, "GET", "/v1/agents").body["code"], "UNAUTHENTICATED");
  EXPECT_TRUE(Refused(Call({}, "GET", "/v1/agents", nullptr, {{"Authorization", "sso-jwt a.b.c"}}),
                      401, "not JWTs"));
}

TEST_F(Official, ItsAgentsAreRenewedAndRevokedThroughOurOwnApi) {
  const Agent agent = Registered(NewAgent());
  const std::string name = "ans://v1.0.0." + agent.host;
  EXPECT_THAT(Dig("_8443._tcp." + agent.host, "TLSA"), SizeIs(2));
  EXPECT_THAT(Dig(agent.host, "SVCB"), IsEmpty()) << "only the v2 lane defaults to ANS_DNSAID";
  EXPECT_EQ(Ok(provider, "GET", At(agent))["endpoints"][0]["transports"][0], "JSON_RPC");
  EXPECT_THAT(Ansctl({"status", name}).out, HasSubstr("ACTIVE"));
  EXPECT_FALSE(Badge(agent)["attestation"]["attestations"].contains("capabilities_hash"));
  Ok(provider, "POST", "/renew",
     {{"ans_name", name}, {"identity_certificate_csr", NewCsr(NewKey(), agent.host)}});
  Await(agent);
  const ProcessOutput revoked =
      Ansctl({"revoke", "--name", name, "--signing-key", dir.Write("key", agent.identity_key.pem()),
              "--reason", "superseded"});
  EXPECT_EQ(revoked.exit_code, 0) << revoked.err;
  EXPECT_EQ(Public(At(agent))["status"], "REVOKED");
  Await(agent);
  EXPECT_THAT(Public(At(agent) + "/audit")["records"], SizeIs(3));
}

TEST_F(Official, AProviderCanDemandSignedRevocations) {
  const Agent agent = Registered(NewAgent());
  Ok(admin, "PATCH", "/admin/providers/" + provider.id, {{"signed_revocations", true}});
  EXPECT_TRUE(Refused(Call(provider, "POST", At(agent) + "/revoke", {{"reason", "SUPERSEDED"}}),
                      403, "must be signed"));
  EXPECT_EQ(Public(At(agent))["status"], "ACTIVE");
}

TEST_F(Official, OnlyActiveAgentsOfOthersAreFoundAndDeprecationBreaksNoClient) {
  const Agent old = Registered(NewAgent());
  const Agent fresh = Registered(NewAgent(old.host), "1.10.0");
  AwaitState(old, "DEPRECATED");
  const std::string pending =
      Ok(other, "POST", "/v2/ans/agents", RequestFor(NewAgent(other, "manual.test")))["agentId"];
  EXPECT_EQ(Ok(provider, "GET", At(old))["agentStatus"], "ACTIVE");
  EXPECT_EQ(Public(At(old))["status"], "DEPRECATED");
  EXPECT_THAT(Ok({}, "GET", "/v1/agents/events")["items"], SizeIs(2));

  for (const auto& [query, count] : std::map<std::string, int>{{"status=ALL", 2},
                                                               {"status=ACTIVE", 1},
                                                               {"version=%5E1.2.0", 1},
                                                               {"protocol=HTTP-API", 1},
                                                               {"protocol=MCP", 0},
                                                               {"agentHost=%25", 0},
                                                               {"agentDisplayName=0%25", 1},
                                                               {"offset=5", 1}}) {
    EXPECT_EQ(Ok(provider, "GET", "/v1/agents?" + query)["totalCount"], count) << query;
  }
  EXPECT_THAT(Ok(other, "GET", "/v2/ans/agents?status=ALL")["items"], SizeIs(1));
  EXPECT_EQ(Ok(other, "GET", "/v1/agents?status=ALL&agentHost=" + old.host)["totalCount"], 1);
  const std::string cursor = Ok(provider, "GET", "/v2/ans/agents?status=ALL&limit=1")["nextCursor"];
  EXPECT_EQ(Ok(provider, "GET", "/v2/ans/agents?cursor=" + cursor)["items"][0]["agentId"],
            fresh.id);
  for (const auto& [pattern, id] : std::map<std::string, std::string>{
           {"*", fresh.id}, {"^1.0.0", fresh.id}, {"~1.0.0", old.id}, {"1.0.0", old.id}}) {
    const Json found =
        Ok(other, "POST", "/v1/agents/resolution", {{"agentHost", old.host}, {"version", pattern}});
    EXPECT_EQ(Ok(other, "GET", found["links"].back()["href"])["agentId"], id) << pattern;
  }
  EXPECT_EQ(Call(provider, "GET", "/v1/agents/" + pending + "/listing").status, 404);
  EXPECT_EQ(
      Ok(other, "POST", "/v1/agents/" + pending + "/revoke", {{"reason", "SUPERSEDED"}})["status"],
      "REVOKED");
}

TEST_F(Official, InAManualZoneBothCsrsShareOneRenewalThatCanBeCancelled) {
  Agent agent = NewAgent(other, "manual.test");
  Activate(agent);
  const std::string renewal = At(agent) + "/certificates/server/renewal";
  const auto status = [&](const Json& submitted) {
    return Ok(other, "GET",
              At(agent) + "/csrs/" + submitted["csrId"].get<std::string>() + "/status");
  };
  EXPECT_EQ(Call(other, "GET", renewal).status, 404);
  const Json identity = Ok(other, "POST", At(agent) + "/certificates/identity",
                           {{"csrPEM", NewCsr(NewKey(), agent.host)}});
  const Json server = Ok(other, "POST", renewal, {{"serverCsrPEM", NewCsr(NewKey(), agent.host)}});
  EXPECT_EQ(server["challenges"]["dns01"]["dnsRecord"]["name"], "_acme-challenge." + agent.host);
  EXPECT_EQ(status(identity)["status"], "PENDING");
  EXPECT_EQ(status(server)["type"], "SERVER");
  EXPECT_TRUE(Refused(Call(other, "POST", renewal + "/verify-acme"), 422, "_acme-challenge"));
  EXPECT_EQ(Call(other, "DELETE", renewal).status, 204);
  EXPECT_EQ(status(identity)["status"], "REJECTED");
  EXPECT_EQ(Ok(other, "GET", renewal)["status"], "FAILED");
  EXPECT_EQ(Call(other, "DELETE", renewal).status, 404);
  EXPECT_EQ(Call(other, "POST", renewal + "/verify-acme").body["code"], "CANCELLED");
}

TEST_F(Official, AnUncheckedOrganizationIsSealedAsATypeThatAllClientsParse) {
  Ok(admin, "PATCH", "/admin/providers/" + provider.id,
     {{"organization", "waived"}, {"organization_note", "a test"}});
  const Agent agent = Registered(NewAgent());
  const Json sealed = Public(At(agent))["payload"]["producer"]["event"]["attestations"];
  EXPECT_EQ(sealed["identityCert"]["type"], "X509-DV-SERVER");
  EXPECT_THAT(sealed["dnsRecordsProvisioned"]["_443._tcp." + agent.host].dump(),
              HasSubstr("3 0 1"));
}

TEST_F(Official, AReceiptAndATokenProveOnlyTheirOwnAgentAndCertificate) {
  const Agent agent = Registered(NewAgent());
  const Agent another = Registered(NewAgent());
  const std::string receipt = Fetch(agent, "receipt");
  const std::string token = Fetch(agent, "status-token");
  const certs::Certificate identity = Held(agent, "identity");
  const certs::Certificate server = Held(agent, "server");
  const tlog::KeySet keys = Keys();
  const auto client = [&](const auto& a, const auto& b, const auto& certificate) {
    return verify::VerifyScittClient(a, b, certificate, keys, clock.Now());
  };
  const auto reached = [&](const std::string& host) {
    return verify::VerifyScittServer(receipt, token, server, Must(dns::ParseHost(host)), keys,
                                     clock.Now());
  };
  EXPECT_EQ(Must(client(receipt, token, identity)).receipt.entry.id, agent.id);
  EXPECT_EQ(Must(reached(agent.host)).token.status, "ACTIVE");
  EXPECT_TRUE(Fails(reached(another.host), kInvalid, "it is for " + agent.host));
  EXPECT_TRUE(Fails(client(Fetch(another, "receipt"), token, identity), kInvalid, "different"));
  EXPECT_TRUE(Fails(client(receipt, token, server), kInvalid, "does not list"));
  EXPECT_TRUE(Fails(client(token, token, identity), kInvalid, "not a receipt"));
  EXPECT_TRUE(Fails(client(receipt, receipt, identity), kInvalid, "not a status token"));
  for (std::size_t at = 0; at < token.size(); ++at) {
    std::string changed = token;
    changed[at] ^= 1;
    EXPECT_FALSE(client(receipt, changed, identity)) << at;
    EXPECT_FALSE(verify::StatusToken::Verify(token.substr(0, at), keys, clock.Now())) << at;
  }

  Ok(provider, "POST", At(agent) + "/certificates/identity",
     {{"csrPEM", NewCsr(NewKey(), agent.host)}});
  Await(agent);
  EXPECT_TRUE(Fails(client(receipt, Fetch(agent, "status-token"), Held(agent, "identity")),
                    kInvalid, "its entry does not list"));
  Ok(admin, "POST", "/admin/log/rotate-key");
  EXPECT_TRUE(Fails(client(receipt, Fetch(agent, "status-token"), identity), kInvalid, "no key"));
  Must(verify::VerifyScittClient(receipt, token, identity, Keys(), clock.Now()));
  Advance(6min);
  EXPECT_TRUE(Fails(client(receipt, token, identity), kInvalid, "expired"));
  Advance(80 * 24h);
  EXPECT_NE(Public(At(agent))["status"], "ACTIVE");
  Advance(11 * 24h);
  EXPECT_EQ(Public(At(agent))["status"], "EXPIRED");
  EXPECT_EQ(Call({}, "GET", public_url + At(agent) + "/status-token").status, 410);
}

TEST(Cbor, ReadsRfc8949sExamplesAndRefusesWhatCouldExhaustIt) {
  for (const char* hex : {"1b000000e8d4a51000", "3903e7", "4401020304", "6449455446", "a201020304",
                          "8301820203820405", "c11a514b67b0"}) {
    EXPECT_EQ(Hex(Must(certs::Cbor::Decode(Must(FromHex(hex)))).Encode()), hex);
  }
  EXPECT_EQ(Must(certs::Cbor::Decode(Must(FromHex("3903e7")))).number(), -1000);
  for (const char* hex : {"", "0000", "9b7fffffffffffffff", "5bffffffffffffffff", "a201020103",
                          "9f01ff", "1bffffffffffffffff", "8181818181818181818100"}) {
    EXPECT_FALSE(certs::Cbor::Decode(Must(FromHex(hex)))) << hex;
  }
}

}  // namespace
}  // namespace ans::test
