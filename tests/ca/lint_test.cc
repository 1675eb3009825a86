#include "tests/ca/fixture.h"

#include "base/text/strings.h"

namespace ans::ca {
namespace {

class Lint : public CaTest {
 protected:
  void SetUp() override {
    const auto installed = RunProcess(
        {.argv = {test::SourceDir() / "tests/judges/lint-pki/install"}, .timeout = 10min});
    if (!installed || installed->exit_code != 0) {
      GTEST_SKIP() << "pkilint could not be installed: "
                   << (installed ? installed->err : installed.error().message);
    }
    programs_ = Trim(installed->out);
    CaTest::SetUp();
  }

  // Its warnings and errors.
  std::string Findings(const std::string& program, const std::vector<std::string>& documents,
                       const std::vector<std::string>& arguments = {}) const {
    std::vector<std::string> argv = {programs_ / program, "lint", "-s", "WARNING"};
    argv.insert(argv.end(), arguments.begin(), arguments.end());
    for (const std::string& document : documents) argv.push_back(File(document));
    const ProcessOutput output = test::Exec(argv);
    return output.exit_code == 0 ? "" : "findings: " + output.out + output.err;
  }

 private:
  std::filesystem::path programs_;
};

// pkilint takes a URI for malformed unless its scheme is on a short list. So the names get a scheme
// that it knows, and the last check shows that it objects to nothing else in a real certificate.
TEST_F(Lint, PkilintFindsNothingInAnyKindOfCertificate) {
  const std::string root = Roots();
  Switch();
  const Agent agent = Enroll("bot");
  const auto with_https_names = [&](const std::string& owner, certs::KeyType type) {
    IssueRequest request = Request(owner, Must(certs::PrivateKey::Generate(type)).public_key());
    for (std::string& uri : request.uris) uri.replace(0, uri.find(':'), "https");
    return Must(ca->authority->Issue(request)).der;
  };
  const std::pair<const char*, std::string> cases[] = {
      {"root", root},
      {"intermediate", agent.chain.at(1).pem()},
      {"cross", agent.chain.at(2).pem()},
      {"identity", with_https_names("short", certs::KeyType::kP256)},
      {"long host", with_https_names(std::string(60, 'a'), certs::KeyType::kRsa)},
  };
  for (const auto& [kind, file] : cases) EXPECT_EQ(Findings("lint_pkix_cert", {file}), "") << kind;
  EXPECT_EQ(
      Findings("lint_pkix_signer_signee_cert_chain", {agent.chain[1].pem(), agent.chain[0].pem()}),
      "");

  std::vector<std::string> findings = Split(Findings("lint_pkix_cert", {agent.issued.der}), '\n');
  std::erase_if(findings, [](const std::string& line) { return !line.starts_with(' '); });
  EXPECT_THAT(findings, ElementsAre(HasSubstr("Invalid URI syntax: \"a2a://"),
                                    HasSubstr("Invalid URI syntax: \"ans://")));
}

TEST_F(Lint, ZlintFindsNoErrorInCertificatesWithRealNames) {
  const ProcessOutput zlint = test::Exec({test::SourceDir() / "tests/judges/zlint/install"});
  if (zlint.exit_code != 0) GTEST_SKIP() << "zlint cannot be built: " << zlint.err;
  std::vector<std::string> certificates{Roots()};
  Switch();
  for (const certs::Certificate& link : Enroll("bot").chain) certificates.push_back(link.pem());
  using enum certs::KeyType;
  for (const certs::KeyType type : {kP384, kRsa, kEd25519}) {
    const std::string owner = Lower(certs::KeyTypeName(type));
    const auto key = Must(certs::PrivateKey::Generate(type)).public_key();
    certificates.push_back(
        Must(certs::Certificate::FromDer(Must(ca->authority->Issue(Request(owner, key))).der))
            .pem());
  }
  for (const std::string& pem : certificates) {
    const Json results = Must(ParseJson(test::Output(
        {std::string(Trim(zlint.out)), "-includeSources", "RFC5280,RFC5480,RFC3279"}, pem)));
    EXPECT_GT(results.size(), 50);
    for (const auto& [lint, outcome] : results.items()) {
      EXPECT_TRUE(outcome["result"] != "error" && outcome["result"] != "fatal") << lint << pem;
    }
  }
}

TEST_F(Lint, PkilintFindsNothingInAnyKindOfCrlOrOcspResponse) {
  const Agent good = Enroll("good");
  const Agent revoked = Enroll("revoked");
  Agent unknown = good;
  unknown.issued.serial = "1234";
  const auto lint_crl = [&](const std::string& id, const char* type) {
    return Findings("lint_crl", {ca->Get("/pki/crl/" + id + ".crl")}, {"-t", type, "-p", "PKIX"});
  };
  const std::string& issuer = good.issued.issuer_id;
  EXPECT_EQ(lint_crl(issuer, "CRL"), "");

  Must(Revoke(revoked.issued.serial));
  Must(Revoke(Enroll("unspecified").issued.serial, Reason::kUnspecified));
  const Agent held = Enroll("held");
  Hold("held", true);
  EXPECT_EQ(lint_crl(issuer, "CRL"), "");
  for (const std::string& request :
       {OcspRequestFor(good), OcspRequestFor(revoked, true), OcspRequestFor(unknown),
        OcspRequestFor(held), std::string("malformed")}) {
    EXPECT_EQ(Findings("lint_ocsp_response", {ca->Send("POST", "/pki/ocsp", request).body}), "");
  }

  Must(Step("compromise", {{"issuer", issuer}}));
  EXPECT_EQ(lint_crl(IssuerStatus(issuer)["parent"], "ARL"), "");
}

}  // namespace
}  // namespace ans::ca
