#include <atomic>
#include <thread>

#include "base/digest.h"
#include "base/text/strings.h"
#include "tests/ca/fixture.h"

namespace ans::ca {
namespace {

class Rotation : public CaTest {
 protected:
  [[nodiscard]] std::size_t RootCount() const {
    return Must(certs::ParseCertificates(Roots())).size();
  }
  [[nodiscard]] std::string RootOf(const std::string& issuer_id) const {
    return IssuerStatus(issuer_id)["parent"];
  }
  const Json force = {{"force", true}};
};

TEST_F(Rotation, AgentsOfBothRootsShakeHandsThroughEveryPhase) {
  const auto other = NewInstance();
  const std::string old_roots = Roots();
  const Agent old_agent = Enroll("old");

  EXPECT_EQ(Must(Step("rotate/start"))["phase"], "started");
  const std::string both_roots = other->Get("/pki/trusted_private_ca_chain.pem");
  EXPECT_EQ(RootCount(), 2U);
  EXPECT_EQ(Enroll("during").issued.issuer_id, old_agent.issued.issuer_id);
  EXPECT_TRUE(Fails(Step("rotate/switch"), ErrorKind::kConflict, "wait until"));

  Must(Step("rotate/switch", force));
  const Agent new_agent = Enroll("new");
  EXPECT_NE(new_agent.issued.issuer_id, old_agent.issued.issuer_id);
  EXPECT_EQ(
      Must(other->authority->Issue(Request("elsewhere", new_agent.key.public_key()))).issuer_id,
      new_agent.issued.issuer_id);
  for (const std::string& roots : {old_roots, both_roots}) {
    EXPECT_TRUE(Admits(roots, old_agent));
    EXPECT_TRUE(Admits(roots, new_agent));
    EXPECT_EQ(Verify(new_agent.chain, roots, true), "OK");
  }

  EXPECT_TRUE(Fails(Step("rotate/finish"), ErrorKind::kConflict,
                    "old.example.com (" + old_agent.issued.serial));
  Must(RevokeOwner("old"));
  Must(RevokeOwner("during"));
  EXPECT_EQ(Must(Step("rotate/finish"))["phase"], "stable");
  EXPECT_EQ(RootCount(), 1U);
  EXPECT_FALSE(Admits(Roots(), old_agent));
  // It still holds the chain with the cross-certificate, which new chains leave out.
  EXPECT_TRUE(Admits(Roots(), new_agent));
  EXPECT_EQ(Verify(new_agent.chain, old_roots, true), "OK");
  EXPECT_EQ(new_agent.chain.size(), 3U);
  EXPECT_EQ(Enroll("later").chain.size(), 2U);
  EXPECT_THAT(NoticeKinds(),
              ElementsAre("ca_rotation_started", "ca_rotation_switched", "ca_rotation_finished"));
  const Json sealed =
      Must(ca->database.Query("SELECT data FROM notices ORDER BY id")).back()[0].json();
  EXPECT_EQ(sealed["trusted_roots"],
            Json::array({FormatDigest(Must(certs::Certificate::Parse(Roots())).fingerprint())}));
}

TEST_F(Rotation, WaitingOutTheSoakAndTheOldCertificatesNeedsNoForce) {
  const Agent agent = Enroll("bot");
  Must(Step("rotate/start"));
  clock.Advance(options.bundle_soak);
  const Json switched = Must(Step("rotate/switch"));
  EXPECT_THAT(switched["next_step"].get<std::string>(), HasSubstr("(1) be renewed"));
  EXPECT_EQ(IssuerStatus(agent.issued.issuer_id)["live_certificates"], 1);
  clock.Advance(options.certificate_lifetime);
  EXPECT_EQ(Must(Step("rotate/finish"))["revoked_count"], 0);
  EXPECT_EQ(IssuerStatus(agent.issued.issuer_id)["status"], "retired");
}

TEST_F(Rotation, EachStepHasADryRunAndIsSafeToRepeat) {
  Enroll("bot");
  for (const char* step : {"rotate/start", "rotate/switch", "rotate/finish"}) {
    const Json before = CaStatus();
    const std::int64_t keys = Count("certs_keys");
    const Json dry = Must(Step(step, {{"force", true}, {"dry_run", true}}));
    EXPECT_EQ(dry["changed"], false);
    EXPECT_THAT(dry["summary"].get<std::string>(), HasSubstr("Dry run"));
    EXPECT_EQ(CaStatus(), before);
    EXPECT_EQ(Count("certs_keys"), keys);

    const Json real = Must(Step(step, force));
    EXPECT_EQ(real["changed"], true);
    EXPECT_EQ(real["revoked"], dry["revoked"]);
    const Json after = CaStatus();
    EXPECT_EQ(Must(Step(step, force))["changed"], false);
    EXPECT_EQ(CaStatus(), after);
  }
  EXPECT_EQ(Count("notices"), 3);
}

TEST_F(Rotation, AStepOutOfOrderOrMisspeltChangesNothing) {
  EXPECT_TRUE(Fails(Step("rotate/switch"), ErrorKind::kConflict, "no rotation"));
  EXPECT_TRUE(Fails(Step("rotate/start", {{"dryrun", true}}), ErrorKind::kInvalid, "dryrun"));
  EXPECT_TRUE(Fails(Step("rotate/start?dry_run=true"), ErrorKind::kInvalid, "dry_run"));
  EXPECT_TRUE(Fails(Step("compromise", {{"issuer", "nobody"}}), ErrorKind::kNotFound, "nobody"));
  EXPECT_EQ(Count("notices"), 0);
  Must(Step("rotate/start"));
  EXPECT_TRUE(Fails(Step("rotate/finish"), ErrorKind::kConflict, "switch first"));
  Must(Step("rotate/switch", force));
  EXPECT_TRUE(Fails(Step("rotate/start"), ErrorKind::kConflict, "under way"));
}

TEST_F(Rotation, AStepThatCannotBeSealedDoesNotHappen) {
  Enroll("bot");
  Switch();
  const Json before = CaStatus();
  Sql("ALTER TABLE notices ADD CHECK (false) NOT VALID");
  EXPECT_FALSE(Step("rotate/finish", force));
  EXPECT_EQ(CaStatus(), before);
  EXPECT_EQ(Count("hooked"), 0);
}

TEST_F(Rotation, AnOldIssuerGoesOnAnsweringForItsCertificates) {
  const Agent agent = Enroll("bot");
  const std::string old_roots = Roots();
  Switch();
  EXPECT_THAT(AskOcsp(agent.chain[0], agent.issued.issuer_id), HasSubstr(": good"));
  Must(Revoke(agent.issued.serial));
  Must(Step("rotate/finish"));
  EXPECT_THAT(AskOcsp(agent.chain[0], agent.issued.issuer_id), HasSubstr(": revoked"));
  EXPECT_THAT(Verify(agent.chain, old_roots, true), HasSubstr("certificate revoked"));
}

TEST_F(Rotation, AForcedFinishRevokesWhatIsGoodHeldOrUnsignedAndTellsTheHook) {
  const Agent agent = Enroll("good");
  Enroll("held");
  Hold("held", true);
  LoseSignatures(true);
  const IssueRequest unsigned_request = Request("unsigned", agent.key.public_key());
  ASSERT_FALSE(ca->authority->Issue(unsigned_request));
  LoseSignatures(false);
  Switch();
  const Agent spared = Enroll("spared");

  EXPECT_EQ(Must(Step("rotate/finish", force))["revoked_count"], 3);
  Hold("held", false);
  EXPECT_EQ(Count("hooked WHERE reason = 'CESSATION_OF_OPERATION'"), 3);
  EXPECT_EQ(Count("ca_certificates c JOIN hooked h ON h.owner = c.owner"
                  " AND h.serial = encode(c.serial, 'hex') WHERE c.reason = 5"),
            3);
  EXPECT_TRUE(Fails(ca->authority->Issue(unsigned_request), ErrorKind::kGone, "revoked"));
  EXPECT_THAT(AskOcsp(agent.chain[0], agent.issued.issuer_id), HasSubstr("cessationOfOperation"));
  EXPECT_THAT(AskOcsp(spared.chain[0], spared.issued.issuer_id), HasSubstr(": good"));
}

TEST_F(Rotation, NoStepMissesACertificateBeingIssuedOnAnotherInstance) {
  const auto other = NewInstance();
  const certs::PublicKey key = Must(certs::PrivateKey::Generate()).public_key();
  std::atomic<int> issued = 0;
  {
    const auto flow = [&](const std::stop_token& stop) {
      while (!stop.stop_requested()) {
        const auto result = other->authority->Issue(Request("bot" + std::to_string(++issued), key));
        EXPECT_TRUE(result || Fails(result, ErrorKind::kGone, "revoked"));
      }
    };
    const std::jthread first(flow);
    const std::jthread second(flow);
    for (int round = 0; round < 6; ++round) {
      const int before = issued;
      ASSERT_TRUE(Eventually([&] { return issued > before + 3; }));
      Must(Step("compromise", {{"issuer", CaStatus()["active_issuer"]}}));
      Switch();
      Must(Step(round % 2 == 0 ? "rotate/abort" : "rotate/finish", force));
    }
  }
  const Json status = CaStatus();
  for (const Json& issuer : status["issuers"]) {
    if (issuer["status"] == "revoked" || issuer["status"] == "retired") {
      EXPECT_EQ(issuer["live_certificates"], 0) << issuer;
    }
  }
  EXPECT_GT(Count("hooked"), 0);
  EXPECT_EQ(Count("hooked"),
            Count("ca_certificates WHERE owner IS NOT NULL AND reason IS NOT NULL"));
}

TEST_F(Rotation, AbortGoesBackUnlessTheNewRootHasLiveCertificates) {
  const std::string old_roots = Roots();
  const std::string old_issuer = CaStatus()["active_issuer"];
  Must(Step("rotate/start"));
  Must(Step("rotate/abort"));
  EXPECT_EQ(Roots(), old_roots);
  EXPECT_EQ(Must(Step("rotate/abort"))["changed"], false);

  Switch();
  const Agent agent = Enroll("bot");
  EXPECT_TRUE(Fails(Step("rotate/abort"), ErrorKind::kConflict, "bot.example.com"));
  Must(Step("rotate/abort", force));
  EXPECT_EQ(Roots(), old_roots);
  EXPECT_EQ(Enroll("again").issued.issuer_id, old_issuer);
  EXPECT_THAT(CrlText(RootOf(old_issuer)), HasSubstr(Upper(agent.chain.at(2).serial())));
}

TEST_F(Rotation, AnIntermediateIsRotatedAloneAndRevokedOnTheRootsCrl) {
  const std::string roots = Roots();
  const Agent old_agent = Enroll("old");
  const std::string& old_issuer = old_agent.issued.issuer_id;
  EXPECT_TRUE(Fails(Step("revoke", {{"issuer", old_issuer}}), ErrorKind::kConflict, "at work"));
  EXPECT_TRUE(Fails(Step("revoke", {{"issuer", RootOf(old_issuer)}}), ErrorKind::kInvalid, "root"));

  Must(Step("rotate/intermediate", {{"issuer", old_issuer}}));
  EXPECT_EQ(Must(Step("rotate/intermediate", {{"issuer", old_issuer}}))["changed"], false);
  const Agent new_agent = Enroll("new");
  EXPECT_NE(new_agent.issued.issuer_id, old_issuer);
  EXPECT_EQ(Roots(), roots);
  EXPECT_EQ(Verify(old_agent.chain, roots, true), "OK");

  EXPECT_TRUE(Fails(Step("revoke", {{"issuer", old_issuer}}), ErrorKind::kConflict, "old.example"));
  Must(Step("revoke", {{"issuer", old_issuer}, {"force", true}}));
  EXPECT_THAT(CrlText(RootOf(old_issuer)), HasSubstr(Upper(old_agent.chain[1].serial())));
  EXPECT_THAT(AskOcsp(old_agent.chain[1], RootOf(old_issuer)), HasSubstr("Reason: superseded"));
  EXPECT_THAT(AskOcsp(new_agent.chain[1], RootOf(old_issuer)), HasSubstr(": good"));
  EXPECT_EQ(Verify(new_agent.chain, roots, true), "OK");
  EXPECT_THAT(NoticeKinds(), ElementsAre("ca_intermediate_rotated", "ca_intermediate_revoked"));
}

TEST_F(Rotation, ACompromisedIntermediateIsReplacedAndRevokedInOneStep) {
  const std::string roots = Roots();
  const Agent victim = Enroll("victim");
  const Json body = {{"issuer", victim.issued.issuer_id}};
  EXPECT_EQ(Must(Step("compromise", body))["revoked"].at(0)["host"], "victim.example.com");
  EXPECT_EQ(Must(Step("compromise", body))["changed"], false);
  EXPECT_EQ(Count("hooked WHERE owner = 'victim' AND reason = 'CA_COMPROMISE'"), 1);
  EXPECT_THAT(CrlText(RootOf(victim.issued.issuer_id)), HasSubstr("CA Compromise"));
  EXPECT_THAT(Verify(victim.chain, roots, true), HasSubstr("certificate revoked"));
  EXPECT_EQ(Verify(Enroll("next").chain, roots, true), "OK");
}

TEST_F(Rotation, ACompromisedRootLeavesAtOnceInAnyPhaseAndIssuanceGoesOn) {
  const struct {
    std::vector<const char*> steps;
    const char* whose_root;
    const char* heir;  // null for a fresh root
  } cases[] = {
      {{}, "active_issuer", nullptr},
      {{"rotate/start"}, "active_issuer", "next_issuer"},
      {{"rotate/start"}, "next_issuer", "active_issuer"},
      {{"rotate/start", "rotate/switch"}, "previous_issuer", "active_issuer"},
      {{"rotate/start", "rotate/switch"}, "active_issuer", "previous_issuer"},
  };
  int round = 0;
  for (const auto& [steps, whose_root, heir] : cases) {
    SCOPED_TRACE(++round);
    for (const char* step : steps) Must(Step(step, force));
    Enroll("before" + std::to_string(round));
    const Json before = CaStatus();
    const std::string root = RootOf(before[whose_root]);

    const Json after = Must(Step("compromise", {{"issuer", root}}));
    EXPECT_EQ(after["phase"], "stable");
    EXPECT_EQ(RootCount(), 1U);
    EXPECT_FALSE(Roots().contains(IssuerCertificate(root).pem()));
    EXPECT_EQ(IssuerStatus(root)["live_certificates"], 0);
    EXPECT_TRUE(IssuerStatus(root)["cross_signed_by"].is_null());
    if (heir != nullptr) {
      EXPECT_EQ(after["active_issuer"], before[heir]);
    }
    const Agent agent = Enroll("after" + std::to_string(round));
    EXPECT_EQ(agent.chain.size(), 2U);
    EXPECT_TRUE(Admits(Roots(), agent));
  }
}

}  // namespace
}  // namespace ans::ca
