#include <fmt/format.h>

#include "base/digest.h"
#include "base/http/url.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "cmd/ansd/server.h"
#include "tests/harness/judges.h"
#include "tests/verify/scene.h"
#include "tlog/log.h"
#include "verify/checks/revocation.h"

namespace ans::test {
namespace {

using testing::HasSubstr;
using testing::StartsWith;
using verify::Tier;

class Tampering : public testing::Test, public Scene {
 protected:
  verify::Report Check(const verify::Options& options) {
    return Must(verify::Verifier::Create(options, clock)).CheckServer(agent_.target());
  }

  verify::Report CheckWithBadge(const std::function<void(Json&)>& edit) {
    const LyingMirror mirror(public_url, [&](const std::string& path, http::Response& response) {
      if (!path.starts_with("/registration/")) return;
      Json badge = Json::parse(response.body);
      edit(badge);
      response.body = badge.dump();
    });
    verify::Options options = gold_;
    options.registrars[0].url = mirror.url();
    return Check(options);
  }

  LiveAgent agent_ = Launch();
  verify::Options gold_ = OptionsAt(Tier::kGold);
  std::string zeros_ = std::string(64, '0');
};

TEST_F(Tampering, EachRecordFailsAtItsOwnCheck) {
  const LiveAgent other = Launch();
  const auto badge = [](const std::string& url, const std::string& registrar = "ans-testnet") {
    return fmt::format(R"("v=ra-badge1; url={}; registrar={}; version=v1.0.0")", url, registrar);
  };
  const std::string ours = public_url + "/registration/";
  const std::vector<std::array<std::string, 4>> cases{
      {"_ra-badge", "TXT", "", "badge_record failed"},
      {"_ra-badge", "TXT", "nonsense", "badge_record failed"},
      {"_ra-badge", "TXT", badge(ours + agent_.id, "stranger"), "badge_record failed"},
      {"_ra-badge", "TXT", badge("https://elsewhere.test/" + agent_.id), "badge_record failed"},
      {"_ra-badge", "TXT", badge(ours + other.id), "badge_subject failed"},
      {"_ra-badge", "TXT", badge(ours + "00000000-0000-4000-8000-000000000000"), "badge failed"},
      {"_ans", "TXT", "", "agent_records failed"},
      {"_ans", "TXT", R"("v=ans1; url=https://elsewhere.test/")", "agent_records failed"},
      {"_ans-badge", "TXT", R"("v=ans-badge1; version=v1.0.0; url=https://elsewhere.test/")",
       "agent_records failed"},
      {"_443._tcp", "TLSA", "", "tlsa failed"},
      {"_443._tcp", "TLSA", "3 1 1 " + zeros_, "tlsa failed"},
      {"_443._tcp", "TLSA", "3 0 1 " + Hex(agent_.server[0].fingerprint()), "verified"},
      {"_443._tcp", "TLSA", "3 1 1 " + Hex(agent_.server[0].fingerprint()), "tlsa failed"},
      {"_443._tcp", "TLSA", "2 0 1 " + Hex(agent_.server[1].fingerprint()), "verified"},
      {"_443._tcp", "TLSA", "3 0 1 " + Hex(agent_.server[1].fingerprint()), "tlsa failed"},
      {"_ans-identity._tls", "TLSA", "", "identity_record failed"},
      {"_ans-identity._tls", "TLSA", "3 1 1 " + zeros_, "identity_record failed"},
  };
  for (const auto& [prefix, type, value, verdict] : cases) {
    const std::string name = prefix + "." + agent_.host;
    const auto set = [&](const std::vector<std::string>& values, std::string_view quote) {
      std::vector<std::string> updates{fmt::format("del {}. {}", name, type)};
      for (const std::string& each : values) {
        if (each.empty()) continue;
        updates.push_back(fmt::format("add {0}. 1 {1} {2}{3}{2}", name, type, quote, each));
      }
      UpdateAsOwner(updates);
    };
    const auto original = Dig(name, type);
    set({value}, "");
    EXPECT_EQ(Verdict(Check(gold_)), verdict) << prefix << " " << value;
    set(original, type == "TXT" ? "\"" : "");
  }
  EXPECT_EQ(Verdict(Check(gold_)), "verified");
}

TEST_F(Tampering, AStrippedOrBogusSignatureFails) {
  for (const auto lie : {LyingResolver::Lie::kStrip, LyingResolver::Lie::kGarble}) {
    const LyingResolver resolver(lie);
    gold_.dns.upstreams = {resolver.address()};
    const verify::Report report = Check(gold_);
    EXPECT_EQ(Verdict(report), "tlsa failed");
    EXPECT_THAT(Said(report, "tlsa"), HasSubstr("fails DNSSEC"));
  }
}

TEST_F(Tampering, EachPartOfABadgeFailsAtItsOwnCheck) {
  const Json earlier = Badge(agent_);
  const Json other = Badge(Launch());
  const std::string hash = "sha256:" + zeros_;
  const std::vector<std::tuple<std::string, Json, std::string>> cases{
      {"/warnings", Json::array(), "verified"},
      {"", "text", "badge failed"},
      {"/attestation/fqdn", "elsewhere.test", "badge_signature failed"},
      {"/attestation_signature", other["attestation_signature"], "badge_signature failed"},
      {"/log_entry/payload/producer/event/agent/name", "Another", "leaf_hash failed"},
      {"/log_entry", other["log_entry"], "leaf_hash failed"},
      {"/current_proof/path/0", hash, "inclusion_proof failed"},
      {"/current_proof/leaf_index", -1, "inclusion_proof failed"},
      {"/current_proof/root_hash", hash, "inclusion_proof failed"},
      {"/current_proof/tree_head/data/tree_size", 99, "tree_head failed"},
      {"/current_proof/tree_head", earlier["current_proof"]["tree_head"], "tree_head failed"},
      {"/current_proof/root_signature", other["attestation_signature"], "tree_head failed"},
      {"/status_proof/data/exp", 4'000'000'000, "status_proof failed"},
      {"/status_proof", other["status_proof"], "status_proof failed"},
      {"/status_proof", nullptr, "status_proof failed"},
      {"", other, "badge_subject failed"},
  };
  for (const auto& [pointer, value, verdict] : cases) {
    const auto edit = [&](Json& badge) { badge[Json::json_pointer(pointer)] = value; };
    EXPECT_EQ(Verdict(CheckWithBadge(edit)), verdict) << pointer;
  }
}

TEST_F(Tampering, AReplayedBadgeGoesStale) {
  const Json old = Badge(agent_);
  const auto replay = [&](Json& badge) { badge = old; };
  EXPECT_EQ(Verdict(CheckWithBadge(replay)), "verified");
  Advance(5min);
  EXPECT_THAT(Said(CheckWithBadge(replay), "status_proof"),
              StartsWith("failed: the badge has been stale"));
}

TEST_F(Tampering, RotationIsFollowedAndARetiredKeyIsNotBelieved) {
  const verify::Verifier running = VerifierAt(Tier::kGold);
  EXPECT_EQ(Verdict(running.CheckServer(agent_.target())), "verified");
  const auto leaked = Must(server().registry().log->CurrentKeys());
  Must(server().registry().log->RotateKeys());
  Advance(10s);
  EXPECT_EQ(Verdict(running.CheckServer(agent_.target())), "verified");
  const verify::Report report = CheckWithBadge([&](Json& badge) {
    Json& proof = badge["status_proof"];
    proof["signature"] = Must(leaked->badge.Sign(Canonical(proof["data"]), clock.Now()));
  });
  EXPECT_EQ(Verdict(report), "status_proof failed");
  EXPECT_THAT(Said(report, "status_proof"), HasSubstr("was retired"));
}

TEST_F(Tampering, OnlyThePinnedRegistrarIsTrusted) {
  verify::Options options = gold_;
  options.registrars[0].log_key_pin = "sha256:" + zeros_;
  EXPECT_EQ(Verdict(Check(options)), "registrar_keys failed");

  options = gold_;
  options.registrars[0].root_pin = "sha256:" + zeros_;
  EXPECT_EQ(Verdict(Must(verify::Verifier::Create(options)).CheckIdentity(agent_.identity)),
            "certificate_chain failed");

  options = gold_;
  options.registrars[0].id = "stranger";
  UpdateAsOwner({fmt::format(R"(add _ra-badge.{}. 1 TXT "v=ra-badge1; url={}/registration/{}")",
                             agent_.host, public_url, agent_.id)});
  EXPECT_THAT(Said(Check(options), "registrar_keys"), HasSubstr("not of \"stranger\""));
}

TEST_F(Tampering, ACertificateThatWasNotSealedFailsThoughAPublicCaIssuedIt) {
  const auto bought = Must(certs::ParseChain(BuyCertificate(agent_.server_key.pem(), agent_.host)));
  const verify::Verifier verifier = VerifierAt(Tier::kGold);
  EXPECT_EQ(Verdict(verifier.CheckServer(agent_.target(), bought)), "certificate_sealed failed");
  EXPECT_EQ(Verdict(verifier.CheckServer(agent_.target(), Launch().server)),
            "certificate_chain failed");
  EXPECT_EQ(Verdict(verifier.CheckServer(agent_.target(), agent_.identity)),
            "certificate_chain failed");
  EXPECT_EQ(Verdict(verifier.CheckIdentity(agent_.server)), "name failed");
  EXPECT_FALSE(std::filesystem::exists(gold_.pin_file));
}

TEST_F(Tampering, ASwappedDocumentIsWrongButAMissingOneIsUnchecked) {
  const Json& request = agent_.request;
  const std::map<std::string, std::string> urls{
      {"card", request["agent_card_url"]},
      {"schema", request["agent_card_payload"]["protocolExtensions"]["a2a"]["schema"]}};
  for (const auto& [check, url] : urls) {
    const std::string original = Must(ReadFile(SiteFile(url)));
    Must(WriteFileAtomically(SiteFile(url), "{}"));
    const verify::Report report = Check(gold_);
    EXPECT_EQ(Verdict(report), check + " failed");
    EXPECT_THAT(Said(report, check), HasSubstr(FormatDigest(Sha256("{}"))));
    std::filesystem::remove(SiteFile(url));
    EXPECT_EQ(Verdict(Check(gold_)), check + " could_not_check");
    Must(WriteFileAtomically(SiteFile(url), original));
  }
  EXPECT_EQ(Verdict(Check(gold_)), "verified");
  verify::Options small = gold_;
  small.fetch.max_bytes = 100;
  EXPECT_EQ(Verdict(Check(small)), "card could_not_check");
  gold_.fetch.allowed_ranges.clear();
  EXPECT_EQ(Verdict(Check(gold_)), "card could_not_check");
}

TEST_F(Tampering, ACardThatStaysMissingFails) {
  const verify::Verifier verifier = VerifierAt(Tier::kBronze);
  const auto verdict = [&] { return Verdict(verifier.CheckIdentity(agent_.identity)); };
  std::filesystem::remove(SiteFile(agent_.request["agent_card_url"]));
  EXPECT_EQ(verdict(), "card could_not_check");
  Advance(31min);
  EXPECT_EQ(verdict(), "card failed");
  PublishCard(agent_);
  EXPECT_EQ(verdict(), "verified");
}

TEST_F(Tampering, ARevokedAgentFailsEvenWithItsRecordsAndItsLastGoodBadge) {
  const std::string record = Dig("_ra-badge." + agent_.host, "TXT").at(0);
  const Json good = Badge(agent_);
  ASSERT_EQ(Revoke(agent_).status / 100, 2);
  ASSERT_TRUE(Eventually([&] { return Dig("_ra-badge." + agent_.host, "TXT").empty(); }));
  EXPECT_EQ(Verdict(Check(gold_)), "badge_record failed");
  EXPECT_EQ(Said(VerifierAt(Tier::kBronze).CheckIdentity(agent_.identity), "status"),
            "failed: the agent is REVOKED");

  UpdateAsOwner({fmt::format(R"(add _ra-badge.{}. 1 TXT "{}")", agent_.host, record)});
  EXPECT_EQ(Verdict(Check(gold_)), "status failed");

  const LyingMirror mirror(public_url, [&](const std::string& path, http::Response& response) {
    if (path.starts_with("/registration/")) response.body = good.dump();
  });
  gold_.registrars[0].url = mirror.url();
  const auto report = Must(verify::Verifier::Create(gold_)).CheckIdentity(agent_.identity);
  EXPECT_EQ(Said(report, "status"), "passed: VERIFIED");
  EXPECT_THAT(Said(report, "revocation"), StartsWith("failed: OCSP says"));
}

TEST_F(Tampering, AnExpiredAgentFails) {
  Advance(91 * 24h);
  AwaitState(agent_, "EXPIRED");
  verify::Options options = OptionsAt(Tier::kBronze);
  options.registrars[0].identity_roots = Download(public_url + "/pki/trusted_private_ca_chain.pem");
  const auto report = Must(verify::Verifier::Create(options, clock)).CheckIdentity(agent_.identity);
  EXPECT_EQ(Verdict(report), "certificate_chain failed");
  EXPECT_THAT(Said(report, "certificate_chain"), HasSubstr("expired"));
  EXPECT_EQ(Said(report, "status"), "failed: the agent is EXPIRED");
}

TEST_F(Tampering, ARegistrarThatIsDownIsUncheckedRatherThanWrong) {
  Restart([&] { EXPECT_EQ(Verdict(Check(gold_)), "badge could_not_check"); });
}

// With the registry stopped, a server of the test answers at the addresses in the certificate.
TEST_F(Tampering, RevocationBelievesOnlySignedAndFreshAnswers) {
  const auto roots =
      Must(certs::Roots::Parse(Download(public_url + "/pki/trusted_private_ca_chain.pem")));
  certs::Chain path = Must(roots.Verify(agent_.identity, clock.Now(), certs::Usage::kClient));
  path.pop_back();
  const std::string good_crl = Download(path[0].crl_urls().at(0));
  const std::string issuer = dir.Write("issuer.pem", path[1].pem());
  Output({"openssl", "ocsp", "-noverify", "-no_nonce", "-issuer", issuer, "-cert",
          dir.Write("leaf.pem", path[0].pem()), "-url", path[0].ocsp_urls().at(0), "-respout",
          dir.path() / "good.der"});
  const std::string good_ocsp = Must(ReadFile(dir.path() / "good.der"));
  ASSERT_EQ(Revoke(agent_).status / 100, 2);
  std::string revoked_crl;
  ASSERT_TRUE(
      Eventually([&] { return (revoked_crl = Download(path[0].crl_urls()[0])) != good_crl; }));
  const auto garbled = [](std::string der) {
    // The last digit of the first time, which is among what is signed.
    std::size_t end = der.find('Z', 12);
    while (!ParseInt(der.substr(end - 12, 12))) end = der.find('Z', end + 1);
    der.at(end - 1) ^= 1;
    return der;
  };
  struct Case {
    std::string ocsp, crl;
    Duration later;
    std::string expected;
  };
  const std::vector<Case> cases{
      {good_ocsp, "", 0s, "passed: OCSP says"},
      {"", good_crl, 0s, "passed: the CRL says"},
      {"", revoked_crl, 0s, "failed: the CRL says"},
      {garbled(good_ocsp), revoked_crl, 0s, "failed: the CRL says"},
      {good_ocsp, revoked_crl, 2h, "failed: the CRL says"},
      {"", garbled(good_crl), 0s, "could_not_check"},
      {good_ocsp, good_crl, 25h, "could_not_check"},
      {"", "", 0s, "could_not_check"},
  };
  const int port = Must(http::Url::Parse(public_url)).port;
  Restart([&] {
    for (const Case& each : cases) {
      http::Router router;
      router.Post("/pki/ocsp",
                  [&](const http::Request&) { return http::Response{.body = each.ocsp}; });
      router.Get("/pki/crl/{file}",
                 [&](const http::Request&) { return http::Response{.body = each.crl}; });
      const auto impostor = Must(http::Server::Start({.port = port}, router));
      http::Client client;
      JumpingClock then;
      then.Advance(each.later);
      verify::Report report;
      report.Add("revocation", verify::CheckRevocation(client, path, then, 10s));
      EXPECT_THAT(Said(report, "revocation"), StartsWith(each.expected));
    }
  });
}

}  // namespace
}  // namespace ans::test
