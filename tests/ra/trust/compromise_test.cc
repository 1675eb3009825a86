// KEY_COMPROMISE ends a key, wherever its provider uses it.
#include "base/os/file.h"
#include "certs/jws.h"
#include "cmd/ansd/server.h"
#include "tests/harness/judges.h"
#include "tests/verify/scene.h"

namespace ans::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;
using testing::Pair;
using testing::UnorderedElementsAre;

class Compromise : public testing::Test, public Scene {
 protected:
  Reply TryToDeclare(const Agent& agent, const Json& more, const Account* as = nullptr) {
    Json request{{"ans_name", agent.name()}, {"reason_code", "KEY_COMPROMISE"}};
    request.update(more);
    const std::string signature = Must(certs::SignDetached(agent.identity_key, {}, request));
    return Call(as != nullptr ? *as : agent.owner, "POST", "/revoke", request,
                {{"X-Signature", signature}});
  }

  // The effect on each of the others, by its id.
  std::map<std::string, std::string> Declare(const Agent& agent, const Json& more = Json::object(),
                                             const Account* as = nullptr) {
    const Reply reply = TryToDeclare(agent, more, as);
    EXPECT_EQ(reply.status, 200) << reply.body;
    std::map<std::string, std::string> effects;
    for (const Json& loss : reply.body.at("affected")) {
      effects[loss["registration_id"]] = loss["effect"];
    }
    return effects;
  }

  static Agent WithKeys(Agent agent, const certs::PrivateKey& identity,
                        const certs::PrivateKey& server) {
    agent.identity_key = identity;
    agent.server_key = server;
    agent.request["identity_certificate_csr"] = NewCsr(identity, agent.host);
    agent.request["server_certificate_csr"] = NewCsr(server, agent.host);
    return agent;
  }

  Reply Renew(const Agent& agent, const std::string& kind, const certs::PrivateKey& key) {
    return Call(agent.owner, "POST", "/renew",
                {{"ans_name", agent.name()}, {kind + "_certificate_csr", NewCsr(key, agent.host)}});
  }

  // The reason that Pebble was given, once it has revoked the certificate.
  Json AcmeReason(const certs::Chain& chain) {
    EXPECT_TRUE(Eventually([&] { return AcmeStatus(chain[0].pem()) == "Revoked"; }));
    http::Client client({.trusted_roots = Must(ReadFile(environment["ANS_TESTNET_ACME_ROOTS"]))});
    return Must(
        client.SendForJson({.url = environment["ANS_TESTNET_ACME_ADMIN"] +
                                   "/cert-status-by-serial/" + chain[0].serial()}))["Reason"];
  }

  std::string StateOf(const Agent& agent) { return Await(agent)["state"]; }
  std::string Bronze(const LiveAgent& agent) {
    return Verdict(VerifierAt(verify::Tier::kBronze).CheckServer(agent.target()));
  }
  void ExpectNoFault() {
    const ProcessOutput check = Ansctl({"admin", "check"});
    EXPECT_EQ(check.exit_code, 0) << check.out << check.err;
  }
};

TEST_F(Compromise, AVersionThatSharesTheServerKeyLosesItAtOnceAndRenewsWithANewOne) {
  LiveAgent first = Launch();
  const LiveAgent second = Launch(NewVersion(first, "1.1.0"));
  ASSERT_EQ(Bronze(first), "verified");

  EXPECT_THAT(Declare(second), ElementsAre(Pair(first.id, "server_certificate_withdrawn")));
  EXPECT_EQ(Badge(first)["attestation"]["status"], "EXPIRED");
  EXPECT_EQ(Public("/v1/agents/" + first.id)["status"], "EXPIRED");
  EXPECT_NE(Bronze(first), "verified");
  EXPECT_EQ(Call(other, "POST", "/v1/agents/resolution", {{"agentHost", first.host}}).status, 404);
  const std::string search = "/v1/agents?status=DEPRECATED&agentHost=" + first.host;
  EXPECT_THAT(Ok(provider, "GET", search)["agents"], IsEmpty());
  EXPECT_EQ(AcmeReason(first.server), 1);
  EXPECT_TRUE(Eventually([&] { return Dig("_443._tcp." + first.host, "TLSA").empty(); }));
  const Json status = Await(first);
  EXPECT_EQ(status["state"], "DEPRECATED");
  EXPECT_EQ(status["certificates"]["server"]["renewal_due"], true);
  EXPECT_EQ(OcspStatus(*this, certs::ChainPem(first.identity)), "good");
  EXPECT_THAT(Declare(second), ElementsAre(Pair(first.id, "server_certificate_withdrawn")));
  EXPECT_THAT(LoggedStates(first), ElementsAre("registered", "deprecated", "deprecated"));
  EXPECT_TRUE(Refused(Call(provider, "POST", "/register", NewVersion(first, "1.2.0").request), 400,
                      "server_certificate_csr: is required"));

  const LiveAgent thief = first;
  EXPECT_TRUE(Refused(Renew(first, "server", first.server_key), 400, "revoked as compromised"));
  EXPECT_TRUE(Refused(Renew(first, "identity", NewKey()), 409, "more than the server"));
  first.server_key = NewKey();
  ASSERT_EQ(Renew(first, "server", first.server_key).status, 202);
  ASSERT_EQ(Await(first)["renewal"]["state"], "DONE");
  Reload(first);
  EXPECT_EQ(Bronze(first), "verified");
  EXPECT_EQ(Ok(provider, "GET", search)["agents"].size(), 1);
  EXPECT_EQ(Bronze(thief), "certificate_sealed failed");
  EXPECT_EQ(Dig("_443._tcp." + first.host, "TLSA"), TlsaOf(first.server[0].pem()));
  ExpectNoFault();
}

TEST_F(Compromise, NoBadgeVouchesForTheKeyWhileTheLogIsDown) {
  const LiveAgent first = Launch();
  const LiveAgent second = Launch(NewVersion(first, "1.1.0"));
  Await(first);
  Restart({}, "ra");
  ASSERT_EQ(Bronze(first), "verified");
  Declare(second);
  EXPECT_EQ(Bronze(first), "status failed");
}

TEST_F(Compromise, ItCoversAnOpenRenewalASigningKeyAndARegistrationThatHasEnded) {
  Agent agent = NewAgent("manual.test");
  Activate(agent);
  const LiveAgent bystander = Launch();
  const certs::PrivateKey next = NewKey();
  Renew(agent, "identity", next);
  Ok(provider, "POST", "/provider/signing-keys",
     {{"kid", "stolen"}, {"public_key_pem", agent.identity_key.public_key().pem()}});
  Agent bringer = NewAgent("manual.test");
  bringer.request.erase("server_certificate_csr");
  bringer.request["server_certificate"] = BuyCertificate(agent.server_key.pem(), bringer.host);
  Submit(bringer);

  EXPECT_THAT(Declare(agent), ElementsAre(Pair(bringer.id, "failed")));
  EXPECT_TRUE(Refused(Renew(bystander, "identity", next), 400, "compromised"));
  EXPECT_TRUE(Refused(Revoke(bystander, &agent.identity_key, "stolen"), 403, "retired"));
  Declare(bringer);
  EXPECT_EQ(StateOf(bringer), "FAILED");
  EXPECT_TRUE(Refused(Renew(bystander, "identity", bringer.identity_key), 400, "compromised"));
}

TEST_F(Compromise, EachUseOfEitherKeyEndsAsItsRoleThereDemands) {
  const LiveAgent source = Launch();
  const LiveAgent same_identity = Launch(WithKeys(NewAgent(), source.identity_key, NewKey()));
  const LiveAgent swapped = Launch(WithKeys(NewAgent(), NewKey(), source.identity_key));
  const LiveAgent moved_on = Launch(WithKeys(NewAgent(), source.server_key, NewKey()));
  Renew(moved_on, "identity", NewKey());
  Await(moved_on);
  Agent applicant = WithKeys(NewAgent("manual.test"), NewKey(), source.server_key);
  Submit(applicant);
  Agent renewing = NewAgent("manual.test");
  Activate(renewing);
  Renew(renewing, "identity", source.identity_key);
  const LiveAgent bystander = Launch();

  EXPECT_THAT(
      Declare(source),
      UnorderedElementsAre(Pair(same_identity.id, "revoked"),
                           Pair(swapped.id, "server_certificate_withdrawn"),
                           Pair(moved_on.id, "replaced_certificate_withdrawn"),
                           Pair(applicant.id, "failed"), Pair(renewing.id, "renewal_failed")));
  for (const LiveAgent* agent : {&source, &same_identity, &moved_on}) {
    EXPECT_EQ(OcspStatus(*this, certs::ChainPem(agent->identity)), "revoked: keyCompromise");
  }
  EXPECT_EQ(StateOf(same_identity), "REVOKED");
  EXPECT_EQ(AcmeReason(source.server), 1);
  EXPECT_EQ(AcmeReason(swapped.server), 1);
  EXPECT_EQ(AcmeReason(same_identity.server), 5);
  EXPECT_EQ(Await(applicant)["failure"]["code"], "KEY_COMPROMISED");
  EXPECT_EQ(Await(renewing)["renewal"]["failure"]["code"], "KEY_COMPROMISED");
  Await(moved_on);
  EXPECT_EQ(Badge(moved_on)["attestation"]["attestations"]["identity_certificates"].size(), 1);
  EXPECT_EQ(Bronze(moved_on), "verified");
  EXPECT_EQ(Bronze(bystander), "verified");
  ExpectNoFault();
}

TEST_F(Compromise, NeitherKeyComesBackInEitherRoleOnAnyRoute) {
  const LiveAgent source = Launch();
  const LiveAgent live = Launch();
  Agent late = NewVersion(live, "1.1.0");
  late.request.erase("identity_certificate_csr");
  Submit(late);
  Declare(source);
  const auto refuses = [&](const std::string& path, const Json& body, const std::string& field) {
    const Reply reply = Call(provider, "POST", path, body);
    EXPECT_TRUE(Refused(reply, path.starts_with("/v1") ? 422 : 400,
                        field + ": its key was revoked as compromised"))
        << path;
  };
  for (const certs::PrivateKey& key : {source.identity_key, source.server_key}) {
    const std::string csr = NewCsr(key, live.host);
    refuses("/register", WithKeys(NewAgent(), key, NewKey()).request, "identity_certificate_csr");
    refuses("/register", WithKeys(NewAgent(), NewKey(), key).request, "server_certificate_csr");
    refuses(late.path() + "/identity-csr", {{"identity_certificate_csr", csr}},
            "identity_certificate_csr");
    for (const char* field : {"identity_certificate_csr", "server_certificate_csr"}) {
      refuses("/renew", {{"ans_name", live.name()}, {field, csr}}, field);
    }
    refuses(
        "/renew",
        {{"ans_name", live.name()}, {"server_certificate", BuyCertificate(key.pem(), live.host)}},
        "server_certificate");
    for (const char* kind : {"identity", "server"}) {
      refuses("/v1/agents/" + live.id + "/certificates/" + kind, {{"csrPEM", csr}}, "csrPEM");
    }
    refuses("/provider/signing-keys", {{"public_key_pem", key.public_key().pem()}},
            "public_key_pem");
  }
}

TEST_F(Compromise, TheRequestCanNarrowItAndARepeatCanWidenIt) {
  const LiveAgent first = Launch();
  const LiveAgent second = Launch(NewVersion(first, "1.1.0"));
  const auto narrowed = [](const Json& kinds) { return Json{{"compromised_keys", kinds}}; };
  EXPECT_TRUE(
      Refused(TryToDeclare(second, narrowed(Json::array())), 400, "compromised_keys: must"));
  EXPECT_TRUE(Refused(TryToDeclare(second, narrowed(Json::array({"tls"}))), 400, "neither"));
  Json other_reason = narrowed(Json::array({"server"}));
  other_reason["reason_code"] = "SUPERSEDED";
  EXPECT_TRUE(Refused(TryToDeclare(second, other_reason), 400, "goes only with"));
  EXPECT_EQ(StateOf(second), "ACTIVE");

  EXPECT_THAT(Declare(second, narrowed(Json::array({"identity"}))), IsEmpty());
  EXPECT_EQ(StateOf(second), "REVOKED");
  EXPECT_EQ(Bronze(first), "verified");

  const Json answer = Ok(provider, "POST", "/v1/agents/" + second.id + "/revoke",
                         {{"reason", "KEY_COMPROMISE"}, {"compromisedKeys", {"server"}}});
  EXPECT_EQ(answer["affectedAgents"][0]["agentId"], first.id);
  EXPECT_NE(Bronze(first), "verified");
}

TEST_F(Compromise, OnlyTheOperatorsRevocationReachesOtherProviders) {
  const LiveAgent ours = Launch();
  Agent theirs = WithKeys(NewAgent(other, "manual.test"), ours.identity_key, NewKey());
  Activate(theirs);
  EXPECT_THAT(Declare(theirs), IsEmpty());
  EXPECT_EQ(Bronze(ours), "verified");
  EXPECT_EQ(Renew(ours, "identity", ours.identity_key).status, 202);
  Await(ours);

  EXPECT_THAT(Declare(theirs, Json::object(), &admin), ElementsAre(Pair(ours.id, "revoked")));
  EXPECT_TRUE(Refused(Call(provider, "POST", "/register",
                           WithKeys(NewAgent(), NewKey(), theirs.server_key).request),
                      400, "compromised"));
}

TEST_F(Compromise, AStrangersCertificateThatWasOnlyBroughtIsNotHarmed) {
  const LiveAgent victim = Launch();
  Agent stranger = NewAgent(other, victim.host, "2.0.0");
  stranger.request.erase("server_certificate_csr");
  stranger.request["server_certificate"] = certs::ChainPem(victim.server);
  Submit(stranger);
  Ok(admin, "POST", "/admin/revoke",
     {{"provider_id", other.id}, {"reason_code", "KEY_COMPROMISE"}, {"dry_run", false}});
  EXPECT_EQ(StateOf(stranger), "REVOKED");
  EXPECT_EQ(Bronze(victim), "verified");
}

TEST_F(Compromise, RevokingAllOfAProviderEndsEveryKey) {
  const LiveAgent first = Launch();
  const LiveAgent second = Launch(WithKeys(NewAgent(), first.identity_key, NewKey()));
  Agent theirs = WithKeys(NewAgent(other, "manual.test"), NewKey(), second.server_key);
  Activate(theirs);
  const Json foreseen = Ok(admin, "POST", "/admin/revoke",
                           {{"provider_id", provider.id}, {"reason_code", "KEY_COMPROMISE"}});
  ASSERT_EQ(foreseen["affected"].size(), 1);
  EXPECT_EQ(foreseen["affected"][0]["registration_id"], theirs.id);
  EXPECT_EQ(Badge(theirs)["attestation"]["status"], "VERIFIED");

  const ProcessOutput output = Ansctl(
      {"admin", "revoke-all", "--provider", provider.id, "--reason", "KEY_COMPROMISE", "--yes"});
  EXPECT_EQ(output.exit_code, 0) << output.err;
  EXPECT_THAT(output.out, HasSubstr(theirs.name()));
  EXPECT_EQ(Badge(theirs)["attestation"]["status"], "EXPIRED");
  EXPECT_TRUE(Refused(Call(provider, "POST", "/register",
                           WithKeys(NewAgent(), second.server_key, NewKey()).request),
                      400, "compromised"));
}

TEST_F(Compromise, AnsctlListsTheOthersAndRenewsThemWithNewKeys) {
  const std::string host = UniqueLabel() + ".knot.test";
  const std::string stable = dir.path() / "stable";
  const std::string beta = dir.path() / "beta";
  const auto run = [&](const std::vector<std::string>& arguments) {
    const ProcessOutput output = Ansctl(arguments);
    EXPECT_EQ(output.exit_code, 0) << output.err;
    return output.out;
  };
  run({"register", "--fqdn", host, "--capability", "support", "--version", "1.0.0", "--card",
       dir.Write("stable.json", "{}"), "--out", stable});
  run({"register", "--fqdn", host, "--capability", "support", "--version", "1.1.0", "--card",
       dir.Write("beta.json", R"({"releaseChannel": "beta"})"), "--out", beta, "--previous",
       stable});
  const std::string identity_key = Must(ReadFile(stable + "/identity.key"));
  const std::string server_key = Must(ReadFile(stable + "/server.key"));

  EXPECT_THAT(
      run({"revoke", "--dir", beta, "--reason", "KEY_COMPROMISE", "--compromised-keys", "server"}),
      testing::ContainsRegex("v1.0.0[^ ]* +server_certificate_withdrawn"));
  EXPECT_THAT(run({"status", "--dir", stable}), HasSubstr("with a new key"));
  run({"renew", "--dir", stable, "--if-due"});
  EXPECT_EQ(Must(ReadFile(stable + "/identity.key")), identity_key);
  EXPECT_NE(Must(ReadFile(stable + "/server.key")), server_key);
}

}  // namespace
}  // namespace ans::test
