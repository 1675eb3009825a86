#include "base/text/strings.h"
#include "ca/bundle/bundle.h"
#include "tests/ca/fixture.h"

namespace ans::ca {
namespace {

class Import : public CaTest {
 protected:
  static Json Files(const ForeignCa& issuer, const std::string& chain = "") {
    return {{"certificate", issuer.certificate}, {"key", issuer.key}, {"chain", chain}};
  }
  void Adopt(const Json& files) const {
    Must(Step("import", files));
    Must(Step("rotate/switch", {{"force", true}}));
  }
  static std::string WarningsOf(const Json& answer) { return answer["warnings"].dump(); }
  const std::string extensions = kCaExtensions;
};

TEST_F(Import, AnIntermediateWithAReversedAndRepeatedChainIssues) {
  const std::string old_roots = Roots();
  const ForeignCa root = MakeForeignCa("Root", nullptr);
  const ForeignCa policy = MakeForeignCa("Policy", &root);
  const ForeignCa issuer = MakeForeignCa("Issuer", &policy);
  const Json files = Files(issuer, root.certificate + policy.certificate + issuer.certificate +
                                       std::string(Trim(root.certificate)));
  EXPECT_EQ(Must(Step("import", files))["phase"], "started");
  EXPECT_EQ(Must(Step("import", files))["changed"], false);
  EXPECT_EQ(Roots(), old_roots + root.certificate);
  EXPECT_TRUE(Fails(Step("rotate/switch"), ErrorKind::kConflict, "wait until"));
  Must(Step("rotate/switch", {{"force", true}}));

  const Agent agent = Enroll("bot");
  ASSERT_EQ(agent.chain.size(), 4U);
  EXPECT_EQ(agent.chain[1].pem() + agent.chain[2].pem(), issuer.certificate + policy.certificate);
  EXPECT_EQ(Verify(agent.chain, root.certificate), "OK");
  EXPECT_TRUE(Admits(old_roots, agent));
  EXPECT_THAT(AskOcsp(agent.chain[0], agent.issued.issuer_id), HasSubstr(": good"));
  EXPECT_EQ(Count("notices WHERE data LIKE '%PRIVATE%'"), 0);
}

TEST_F(Import, ASelfSignedIssuerOfAnyKeyTypeIssuesDirectly) {
  for (const std::string type : {"ec", "rsa:2048", "ed25519"}) {
    SCOPED_TRACE(type);
    const ForeignCa root = MakeForeignCa("Own " + type, nullptr, extensions, 3650, type);
    Adopt(Files(root));
    Must(Step("rotate/finish", {{"force", true}}));
    const Agent agent = Enroll(type.substr(0, 2));
    ASSERT_EQ(agent.chain.size(), 1U);
    EXPECT_EQ(Verify(agent.chain, root.certificate, true), "OK");
    EXPECT_THAT(AskOcsp(agent.chain[0], agent.issued.issuer_id), HasSubstr(": good"));
    Must(VerifyFirstBundle(ca->Get("/pki/bundle.json"), CaStatus()["pin"].get<std::string>(),
                           clock.Now()));
  }
  Must(Step("rotate/intermediate"));
  EXPECT_EQ(Verify(Enroll("below").chain, Roots(), true), "OK");
}

TEST_F(Import, AnIssuerThatCannotDoTheJobIsRefusedWithTheReason) {
  const ForeignCa root = MakeForeignCa("Root", nullptr);
  const ForeignCa good = MakeForeignCa("Good", &root);
  const ForeignCa short_root =
      MakeForeignCa("Short", nullptr, "basicConstraints=critical,CA:TRUE,pathlen:0\n");
  const auto with = [&](const std::string& lines, int days = 3650, const char* key = "ec") {
    return Files(MakeForeignCa("Issuer", &root, lines, days, key), root.certificate);
  };
  const std::string ca_true = "basicConstraints=critical,CA:TRUE\n";
  const std::pair<const char*, Json> cases[] = {
      {"not a CA", with("basicConstraints=CA:FALSE\n")},
      {"cRLSign", with(ca_true + "keyUsage=keyCertSign\n")},
      {"keyCertSign", with(ca_true + "keyUsage=cRLSign\n")},
      {"clientAuth", with(extensions + "extendedKeyUsage=serverAuth\n")},
      {"subject key identifier", with(extensions + "subjectKeyIdentifier=none\n")},
      {"critical extension", with(extensions + "1.3.6.1.4.1.32473.1=critical,ASN1:NULL\n")},
      {"explicit certificate policy",
       with(extensions + "policyConstraints=requireExplicitPolicy:0\n")},
      {"name constraints", with(extensions + "nameConstraints=permitted;dirName:d\n[d]\nO=Us\n")},
      {"expired", with(extensions, 1)},
      {"weak key", with(extensions, 3650, "rsa:1024")},
      {"path length", Files(MakeForeignCa("Deep", &short_root), short_root.certificate)},
      {"must reach a root", Files(good)},
      {"key: does not match", Files({good.certificate, root.key}, root.certificate)},
      {"key: is required", Files({good.certificate, ""}, root.certificate)},
      {"certificate: ", Files({good.key, good.key})},
  };
  clock.Advance(48h);
  for (const auto& [reason, files] : cases) {
    EXPECT_TRUE(Fails(Step("import", files), ErrorKind::kInvalid, reason)) << reason;
  }
  EXPECT_EQ(Count("ca_issuers"), 2);
  EXPECT_EQ(Count("certs_keys"), 3);
}

TEST_F(Import, NameConstraintsAreKeptAtIssuanceAndInTheCrossCertificate) {
  const ForeignCa root = MakeForeignCa(
      "Root", nullptr,
      extensions +
          "nameConstraints=critical,permitted;DNS:example.com,permitted;URI:.example.com\n");
  EXPECT_THAT(WarningsOf(Must(Step("import", Files(root)))), HasSubstr("name constraints"));
  Must(Step("rotate/switch", {{"force", true}}));
  const Agent agent = Enroll("inside");
  EXPECT_TRUE(Admits(root.certificate, agent));
  EXPECT_THAT(test::Output({"openssl", "x509", "-noout", "-text"}, agent.chain.at(1).pem()),
              HasSubstr("URI:.example.com"));

  IssueRequest request = Request("outside", agent.key.public_key());
  request.host = "outside.example.org";
  EXPECT_TRUE(Fails(ca->authority->Issue(request), ErrorKind::kForbidden, "outside.example.org"));
  EXPECT_EQ(Count("ca_certificates WHERE owner = 'outside'"), 0);
}

TEST_F(Import, AnIssuerWithTenDaysLeftCapsItsCertificates) {
  const ForeignCa root = MakeForeignCa("Root", nullptr, extensions, 10);
  const Json files = Files(MakeForeignCa("Issuer", &root), root.certificate);
  EXPECT_THAT(WarningsOf(Must(Step("import", files))), HasSubstr("cut certificates short"));
  Must(Step("rotate/switch", {{"force", true}}));
  const Agent agent = Enroll("bot");
  EXPECT_EQ(agent.issued.not_after, Must(certs::Certificate::Parse(root.certificate)).not_after());
  EXPECT_NE(agent.issued.warning, "");
}

TEST_F(Import, AnOfflineRootSignsOurRequestAndLaterItsSuccessor) {
  const ForeignCa root = MakeForeignCa("Offline", nullptr);
  EXPECT_FALSE(Must(Step("csr", {{"dry_run", true}})).contains("csr"));
  const std::string csr = Must(Step("csr"))["csr"];
  EXPECT_EQ(Must(Step("csr"))["changed"], false);
  Adopt({{"certificate", SignCsr(csr, root)}, {"chain", root.certificate}});
  Must(Step("rotate/finish"));
  const Agent first = Enroll("first");
  EXPECT_TRUE(Admits(root.certificate, first));
  const std::string root_id = IssuerStatus(first.issued.issuer_id)["parent"];
  EXPECT_EQ(ca->Send("GET", "/pki/crl/" + root_id + ".crl").status, 404);
  EXPECT_TRUE(Fails(Step("rotate/intermediate"), ErrorKind::kConflict, "csr"));
  EXPECT_THAT(WarningsOf(Must(Step("rotate/start", {{"dry_run", true}}))),
              HasSubstr("cannot cross-sign"));

  // Under the same root there is nothing to wait for, and nothing to revoke.
  Must(Step("import", {{"certificate", SignCsr(Must(Step("csr"))["csr"], root)}}));
  Must(Step("rotate/switch"));
  EXPECT_EQ(Must(Step("rotate/finish"))["revoked_count"], 0);
  EXPECT_EQ(Roots(), root.certificate);
  EXPECT_NE(Enroll("second").issued.issuer_id, first.issued.issuer_id);
}

TEST_F(Import, ACompromiseUnderAnOfflineRootRevokesAtOnceAndWaitsForAnImport) {
  const ForeignCa root = MakeForeignCa("Offline", nullptr);
  const ForeignCa issuer = MakeForeignCa("Issuer", &root);
  Adopt(Files(issuer, root.certificate));
  Must(Step("rotate/finish"));
  const Agent victim = Enroll("victim");

  const Json answer = Must(Step("compromise", {{"issuer", victim.issued.issuer_id}}));
  EXPECT_THAT(WarningsOf(answer), HasSubstr("revoke serial " + victim.chain[1].serial()));
  EXPECT_THAT(AskOcsp(victim.chain[0], victim.issued.issuer_id), HasSubstr("cACompromise"));
  EXPECT_TRUE(Fails(ca->authority->Issue(Request("bot", victim.key.public_key())),
                    ErrorKind::kUnavailable, "is revoked"));
  EXPECT_TRUE(Fails(Step("import", Files(issuer)), ErrorKind::kInvalid, "which is revoked"));

  Adopt(Files(MakeForeignCa("Successor", &root)));
  EXPECT_TRUE(Admits(root.certificate, Enroll("bot")));
}

}  // namespace
}  // namespace ans::ca
