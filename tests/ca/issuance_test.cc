#include <thread>

#include "base/text/strings.h"
#include "tests/ca/fixture.h"

namespace ans::ca {
namespace {

using Issuance = CaTest;

certs::PublicKey NewKey() { return Must(certs::PrivateKey::Generate()).public_key(); }

TEST_F(Issuance, RacingInitializationsMakeOneRootAndOneIntermediateWithoutANotice) {
  Sql("TRUNCATE ca_state, ca_issuers, ca_certificates, certs_keys");
  EXPECT_TRUE(Fails(ca->authority->Issue(Request("a", NewKey())), ErrorKind::kUnavailable, "init"));
  const auto other = NewInstance();
  {
    std::vector<std::jthread> racers;
    for (Instance* instance : {ca.get(), other.get(), ca.get(), other.get()}) {
      racers.emplace_back([instance] { EXPECT_TRUE(instance->authority->Initialize()); });
    }
  }
  EXPECT_EQ(Count("ca_issuers"), 2);
  EXPECT_EQ(Count("certs_keys"), 3);
  EXPECT_EQ(Count("notices"), 0);
  EXPECT_EQ(other->Get("/pki/trusted_private_ca_chain.pem"), Roots());
}

TEST_F(Issuance, EveryKindOfKeyGetsACertificateThatOpensslAndTlsAccept) {
  using enum certs::KeyType;
  for (const certs::KeyType type : {kP256, kP384, kRsa, kEd25519}) {
    const Agent agent = Enroll(Lower(certs::KeyTypeName(type)), type);
    EXPECT_EQ(Verify(agent.chain, Roots(), true), "OK") << agent.owner;
    EXPECT_TRUE(Admits(Roots(), agent)) << agent.owner;
  }
}

TEST_F(Issuance, TheCertificateNamesTheAgentAndIsForClientsOnly) {
  const Agent agent = Enroll("bot");
  const certs::Certificate& leaf = agent.chain.at(0);
  EXPECT_EQ(agent.chain.size(), 2U);
  EXPECT_EQ(leaf.der(), agent.issued.der);
  EXPECT_EQ(leaf.serial(), agent.issued.serial);
  EXPECT_EQ(leaf.subject(), "CN=bot.example.com");
  EXPECT_THAT(leaf.names().dns, ElementsAre("bot.example.com"));
  EXPECT_THAT(leaf.names().uris, ElementsAre("a2a://bot.chat.PID-1.v1.0.0.example.com",
                                             "ans://v1.0.0.bot.example.com"));
  EXPECT_EQ(leaf.not_after() - leaf.not_before(), 90 * 24h);
  EXPECT_EQ(leaf.not_after(), agent.issued.not_after);
  EXPECT_EQ(agent.issued.warning, "");
  EXPECT_EQ(ca->Get(leaf.issuer_urls().at(0).substr(options.public_url.size())),
            agent.chain[1].der());
  EXPECT_THAT(test::Output({"openssl", "x509", "-noout", "-purpose"}, leaf.pem()),
              testing::AllOf(HasSubstr("SSL client : Yes"), HasSubstr("SSL server : No")));
}

TEST_F(Issuance, AHostTooLongForACommonNameStillWorks) {
  const Agent agent = Enroll(std::string(60, 'a'));
  EXPECT_EQ(agent.chain[0].subject(), "");
  EXPECT_TRUE(agent.chain[0].Covers(agent.owner + ".example.com"));
  EXPECT_TRUE(Admits(Roots(), agent));
}

TEST_F(Issuance, OneRequestKeyYieldsOneCertificateOnAnyInstance) {
  const auto other = NewInstance();
  const IssueRequest request = Request("bot", NewKey());
  std::vector<std::string> results(6);
  {
    std::vector<std::jthread> racers;
    racers.reserve(results.size());
    for (std::size_t i = 0; i < results.size(); ++i) {
      racers.emplace_back(
          [&, i] { results[i] = Must((i % 2 == 0 ? ca : other)->authority->Issue(request)).der; });
    }
  }
  EXPECT_THAT(results, testing::Each(results[0]));
  EXPECT_EQ(Count("ca_certificates WHERE owner IS NOT NULL"), 1);
  EXPECT_TRUE(
      Fails(ca->authority->Issue(Request("bot", NewKey())), ErrorKind::kConflict, "request_key"));
}

TEST_F(Issuance, ASerialIsRecordedBeforeSigningAndResumedAfterACrash) {
  const IssueRequest request = Request("bot", NewKey());
  LoseSignatures(true);
  ASSERT_FALSE(ca->authority->Issue(request));
  const Json recorded = Must(ParseJson(ca->Get("/admin/certificates")))["certificates"].at(0);
  EXPECT_EQ(recorded["status"], "unsigned");
  LoseSignatures(false);

  Must(Step("rotate/intermediate"));
  ca = NewInstance();
  const Issued issued = Must(ca->authority->Issue(request));
  EXPECT_EQ(recorded["serial"], issued.serial);
  EXPECT_EQ(recorded["issuer"], issued.issuer_id);
  EXPECT_EQ(Verify(Must(certs::ParseChain(issued.chain_pem)), Roots()), "OK");
}

TEST_F(Issuance, RevokingAnOwnerCoversWhatIsUnsignedAndRefusesMore) {
  const IssueRequest request = Request("bot", NewKey());
  LoseSignatures(true);
  ASSERT_FALSE(ca->authority->Issue(request));
  LoseSignatures(false);
  Must(RevokeOwner("bot"));
  Must(RevokeOwner("never-seen"));
  EXPECT_EQ(Count("ca_certificates WHERE owner = 'bot' AND reason = 1"), 1);
  EXPECT_TRUE(Fails(ca->authority->Issue(request), ErrorKind::kGone, "revoked"));
  EXPECT_TRUE(
      Fails(ca->authority->Issue(Request("never-seen", NewKey())), ErrorKind::kGone, "revoked"));
}

TEST_F(Issuance, NoCertificateOutlivesARevocationOfItsOwnerThatItRaced) {
  const certs::PublicKey key = NewKey();
  for (int i = 0; i < 50; ++i) {
    const std::string owner = "bot" + std::to_string(i);
    const std::jthread issuing([&] {
      const auto issued = ca->authority->Issue(Request(owner, key));
      EXPECT_TRUE(issued || Fails(issued, ErrorKind::kGone, "revoked"));
    });
    // A few queries vary who gets there first.
    for (int delay = 0; delay < i % 8; ++delay) Sql("SELECT 1");
    Must(RevokeOwner(owner));
  }
  EXPECT_EQ(Count("ca_certificates WHERE owner IS NOT NULL AND reason IS NULL"), 0);
}

TEST_F(Issuance, LifeIsCappedAtTheChainsEarliestExpiryWithAWarning) {
  clock.Advance(options.intermediate_lifetime - 10 * 24h);
  const Agent agent = Enroll("bot");
  EXPECT_EQ(agent.chain[0].not_after(), agent.chain[1].not_after());
  EXPECT_THAT(agent.issued.warning, HasSubstr(FormatTime(agent.chain[1].not_after())));
  EXPECT_THAT(CaStatus()["next_step"].get<std::string>(), HasSubstr("rotate intermediate"));

  clock.Advance(11 * 24h);
  EXPECT_TRUE(
      Fails(ca->authority->Issue(Request("late", NewKey())), ErrorKind::kUnavailable, "expired"));
  Must(Step("rotate/intermediate"));
  EXPECT_EQ(Enroll("late").issued.warning, "");
}

TEST_F(Issuance, ABadRequestNamesItsFieldAndStoresNothing) {
  const certs::PublicKey weak =
      Must(certs::PrivateKey::Generate(certs::KeyType::kRsa, 1024)).public_key();
  const std::pair<const char*, std::function<void(IssueRequest&)>> cases[] = {
      {"request_key", [](IssueRequest& r) { r.request_key = ""; }},
      {"owner", [](IssueRequest& r) { r.owner = ""; }},
      {"host", [](IssueRequest& r) { r.host = "*.example.com"; }},
      {"uris", [](IssueRequest& r) { r.uris = {"ans://bücher.example"}; }},
      {"public_key", [&](IssueRequest& r) { r.public_key = weak; }},
  };
  for (const auto& [field, spoil] : cases) {
    IssueRequest request = Request("bot", NewKey());
    spoil(request);
    EXPECT_TRUE(Fails(ca->authority->Issue(request), ErrorKind::kInvalid, field));
  }
  EXPECT_EQ(Count("ca_owners"), 0);
}

TEST_F(Issuance, TheOperatorListsCertificatesByFilterAndPage) {
  std::vector<std::string> serials;
  for (int i = 0; i < 5; ++i) {
    IssueRequest request = Request("bot", NewKey());
    request.request_key = std::to_string(i);
    request.ra_id = i < 2 ? "ra-2" : "ra-1";
    serials.push_back(Must(ca->authority->Issue(request)).serial);
  }
  const Agent other = Enroll("other");
  Must(Revoke(serials[0]));

  const auto list = [&](const std::string& query) {
    std::vector<std::string> found;
    for (Json cursor = "0"; !cursor.is_null();) {
      const Json page = Must(ParseJson(ca->Get(
          "/admin/certificates?limit=2&cursor=" + cursor.get<std::string>() + "&" + query)));
      EXPECT_LE(page["certificates"].size(), 2U);
      for (const Json& item : page["certificates"]) found.push_back(item["serial"]);
      cursor = page["next_cursor"];
    }
    return found;
  };
  EXPECT_EQ(list("host=BOT.example.com."), serials);
  EXPECT_THAT(list("ra_id=ra-2"), ElementsAre(serials[0], serials[1]));
  EXPECT_THAT(list("ra_id=ra-2&live=true"), ElementsAre(serials[1]));
  EXPECT_THAT(list("serial=00" + Upper(serials[3])), ElementsAre(serials[3]));
  EXPECT_THAT(list("registration_id=other"), ElementsAre(other.issued.serial));
  EXPECT_EQ(list("provider=PID-1&issuer=" + other.issued.issuer_id).size(), 6U);
  EXPECT_THAT(list("provider=PID-2"), ElementsAre());
  for (const std::string query : {"hots=a", "serial=xyz", "limit=1001", "live=maybe"}) {
    EXPECT_EQ(ca->Send("GET", "/admin/certificates?" + query).status, 400) << query;
  }
}

TEST(CaOptions, ABadOneIsNamed) {
  const std::string url = "https://ans.example.com/";
  EXPECT_TRUE(CheckOptions({.public_url = url}));
  const std::pair<const char*, Options> cases[] = {
      {"public_url", {}},
      {"public_url", {.public_url = "ftp://ans.example.com"}},
      {"public_url", {.public_url = url + "?a=b"}},
      {"organization", {.public_url = url, .organization = std::string(65, 'a')}},
      {"crl_lifetime", {.public_url = url, .crl_lifetime = 0s}},
      {"bundle_soak", {.public_url = url, .bundle_soak = -1s}},
  };
  for (const auto& [name, options] : cases) {
    EXPECT_TRUE(Fails(CheckOptions(options), ErrorKind::kInvalid, name));
  }
}

}  // namespace
}  // namespace ans::ca
