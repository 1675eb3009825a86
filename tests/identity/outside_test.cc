// What is judged from outside the registry: by verifiers, and by following the manual.
#include <fmt/format.h>

#include "base/text/strings.h"
#include "certs/platform/documents.h"
#include "tests/identity/fixture.h"
#include "tests/support/manual.h"
#include "verify/cards/capabilities.h"

namespace ans::test {
namespace {

Json Grant() {
  return Json::parse(R"({
    "description": "哮天犬 é 🐕 \" \\ / \n \u0001 \u007f \u2028", "model": "",
    "capabilities": {"tools": [{"name": "Bash", "description": "Größe"}, {"name": "Read"}],
                     "api_endpoints": [], "mcp_servers": ["files"]},
    "declaration": {"forbidden": ["rm"], "network": ["example.com"]}, "lifetime": "1h"})");
}

Json Changed(Json document, const std::string& pointer, const Json& value) {
  document[Json::json_pointer(pointer)] = value;
  return document;
}

Json StoreOf(const Json& root) { return {{"version", 1}, {"roots", Json::array({root})}}; }

class Capabilities : public Platform {
 protected:
  static std::string Verdict(const Json& certificate, const Json& root, Time at) {
    return CodeOf(
        verify::VerifyCapabilities(certificate, Must(verify::ParseTrustStore(StoreOf(root))), at));
  }

  Keyed bot_ = Admitted();
  Json issued_ = Ok(provider, "POST", bot_.path("/certificates"), Grant());
  Json certificate_ = issued_["certificate"];
  Json root_ = issued_["trust_root"];
};

TEST_F(Capabilities, EachFaultHasItsOwnError) {
  const Time start = Must(ParseTime(certificate_["identity"]["issued_at"].get<std::string>()));
  Json legacy = certificate_;
  legacy.erase("schema_version");
  EXPECT_EQ(Verdict(legacy, root_, start), "ok");
  const std::vector<std::tuple<std::string, Json, std::string>> changes = {
      {"/schema_version", nullptr, "ok"},
      {"/identity/unknown", 1, "ok"},
      {"/declaration/bounded_actions", Json::array(), "ok"},
      {"/signature", nullptr, "MALFORMED_CERTIFICATE"},
      {"/signature/algorithm", "rsa-pss-sha256", "UNSUPPORTED_ALGORITHM"},
      {"/signature/signed_fields", "identity", "UNSUPPORTED_SIGNED_FIELDS"},
      {"/signature/public_key", "AAAA", "BAD_PUBLIC_KEY"},
      {"/signature/signature", "AAAA", "BAD_SIGNATURE"},
      {"/capabilities/tools", "all", "PAYLOAD_ENCODE"},
      {"/identity/agent_name", "other", "PIN_NOT_SCOPED_TO_AGENT"},
      {"/identity/model", nullptr, "INVALID_SIGNATURE"},
      {"/capabilities/tools/1/name", "DropDatabase", "INVALID_SIGNATURE"}};
  for (const auto& [pointer, value, expected] : changes) {
    EXPECT_EQ(Verdict(Changed(certificate_, pointer, value), root_, start), expected) << pointer;
  }
  EXPECT_EQ(Verdict(certificate_, root_, start - 1s), "CERTIFICATE_NOT_YET_VALID");
  EXPECT_EQ(Verdict(certificate_, root_, start + 1h + 999ms), "ok");
  EXPECT_EQ(Verdict(certificate_, root_, start + 1h + 1s), "CERTIFICATE_EXPIRED");

  const Json unscoped = Changed(root_, "/agent", nullptr);
  EXPECT_EQ(Verdict(certificate_, Changed(unscoped, "/label", "test issuer"), start), "ok");
  EXPECT_EQ(Verdict(certificate_, Changed(unscoped, "/label", "other"), start),
            "PIN_NOT_SCOPED_TO_AGENT");
  EXPECT_EQ(Verdict(certificate_, Changed(root_, "/kind", "hub_org"), start),
            "NO_TRUST_CONFIGURED");
}

TEST_F(Capabilities, ASelfSignedOneNeverPassesEvenWithItsKeyPinned) {
  const std::string raw = bot_.key.public_key().raw();
  const auto self_signed = [&](const std::string& spelling) {
    const Json draft = Changed(certificate_, "/identity/public_key", spelling);
    return Must(certs::SignCapabilities(
        {root_["key_id"], std::make_shared<certs::PrivateKey>(bot_.key)},
        Must(certs::CapabilityPayload(draft, certs::UnknownMembers::kDrop))));
  };
  const Json own = self_signed(Base64Url(raw));
  const Json pin = Changed(root_, "/public_key", "ed25519:" + Base64Url(raw));
  EXPECT_EQ(CodeOf(verify::VerifyCapabilities(own, {}, clock.Now())), "NO_TRUST_CONFIGURED");
  EXPECT_EQ(Verdict(own, root_, clock.Now()), "UNTRUSTED_ISSUER");
  EXPECT_EQ(Verdict(own, pin, clock.Now()), "SELF_SIGNED");
  EXPECT_EQ(Verdict(own, Changed(pin, "/agent", nullptr), clock.Now()), "SELF_SIGNED");
  for (const std::string& spelling :
       {Base64(raw), Hex(raw), "ed25519:" + Base64Url(raw), Base64Url(raw) + " ", std::string()}) {
    EXPECT_THAT(Verdict(self_signed(spelling), pin, clock.Now()),
                testing::AnyOf("SELF_SIGNED", "BAD_PUBLIC_KEY"))
        << spelling;
  }
  EXPECT_EQ(Verdict(certificate_, root_, clock.Now()), "ok");
}

TEST_F(Capabilities, BadRequestsAndBadStoresAreRefused) {
  const std::string path = bot_.path("/certificates");
  EXPECT_EQ(Outcome(Call(other, "POST", path, Grant())), "403 NOT_OWNER");
  EXPECT_TRUE(
      Refused(Call(provider, "POST", path, Changed(Grant(), "/lifetime", "31d")), 400, "lifetime"));
  EXPECT_TRUE(
      Refused(Call(provider, "POST", path, Changed(Grant(), "/declaration/forbiden", {"x"})), 400,
              "declaration.forbiden"));
  for (const char* pointer : {"/version", "/roots/0/kind", "/roots/0/public_key"}) {
    EXPECT_EQ(CodeOf(verify::ParseTrustStore(Changed(StoreOf(root_), pointer, "x"))),
              "BAD_TRUST_STORE");
  }
  const auto store = dir.path() / "new/roots.json";
  EXPECT_TRUE(Must(verify::ReadTrustStore(store)).empty());
  Must(verify::AddTrustRoot(store, root_));
  Must(verify::AddTrustRoot(store, root_));
  EXPECT_EQ(Must(verify::ReadTrustStore(store)).size(), 1);
  std::filesystem::permissions(store, std::filesystem::perms::all);
  EXPECT_EQ(CodeOf(verify::ReadTrustStore(store)), "BAD_TRUST_STORE");
}

class RustJudge : public Capabilities {
 protected:
  void SetUp() override {
    const Command install{.argv = {SourceDir() / "tests/judges/treeship/install"},
                          .timeout = 10min};
    const ProcessOutput built = Must(RunProcess(install));
    if (built.exit_code == 3) GTEST_SKIP() << built.err;
    ASSERT_EQ(built.exit_code, 0) << built.err;
    program_ = Trim(built.out);
  }
  std::string Judge(const std::string& kind, const Json& document, const std::string& trust) {
    const std::string file = dir.Write("judged.json", document.dump());
    return std::string(Trim(Exec({program_, kind, file, trust}).out));
  }

  std::string program_;
};

TEST_F(RustJudge, TreeshipAcceptsOurCertificatesAndRejectsAlteredOnes) {
  const std::string store = dir.path() / "roots.json";
  Must(verify::AddTrustRoot(store, root_));
  Json legacy = certificate_;
  legacy.erase("schema_version");
  const Json bare = Ok(provider, "POST", bot_.path("/certificates"), Json::object())["certificate"];
  for (const Json& good : {certificate_, legacy, bare}) {
    EXPECT_EQ(Judge("certificate", good, store), "accepted");
  }
  for (const char* pointer : {"/identity/description", "/identity/valid_until",
                              "/capabilities/tools/0/name", "/declaration/network/0"}) {
    EXPECT_EQ(Judge("certificate", Changed(certificate_, pointer, "x"), store), "InvalidSignature");
  }
}

TEST_F(RustJudge, AnotherJcsAndEd25519AcceptOurCardsAndBundles) {
  Ok(provider, "PATCH", bot_.path(),
     {{"bio", Grant()["description"]},
      {"persona_template_id", "persona_engineer_v1"},
      {"personality", {{"curious", 1}, {"stable", 1e-7}, {"creative", 0.1 + 0.2}}}});
  const std::string key = PlatformKeys()["keys"][0]["public_key"];
  for (const char* route : {"/card", "/bundle"}) {
    const Json document = Fetch(bot_, route);
    EXPECT_EQ(Judge("card", document, key), "accepted");
    EXPECT_THAT(Judge("card", Changed(document, "/expires_at", "2999-01-01T00:00:00Z"), key),
                testing::HasSubstr("signature::Error"));
  }
}

TEST(SigningString, IsAsTheManualsExampleShows) {
  const std::vector<std::string> head =
      Split(Trim(CodeBlocks("key-identities.md", "http").at(0)), '\n');
  const std::vector<std::string> line = Split(head.at(0), ' ');
  const auto value = [&](std::size_t row) { return Split(head.at(row), ' ').at(1); };
  const std::string message = certs::RequestSigningString(
      {value(1), line.at(0), line.at(1), value(2), value(3), head.back()});
  EXPECT_EQ(message + "\n", CodeBlocks("key-identities.md", "text").at(0));
  const auto key =
      Must(certs::ParseAgentKey("ed25519:11qYAYKxCrfVS/7TyWQHOg7hcvPapiMlrwIaaPcHURo="));
  EXPECT_TRUE(certs::VerifyBase64(key, message, value(4)));
}

class CardCommands : public Platform {
 protected:
  ProcessOutput Shell(const std::string& script) {
    Command shell{.argv = {"bash", "-euc", "cd; PATH=$ANS_BIN:$PATH\n" + script},
                  .environment = environment};
    shell.environment.insert({{"HOME", dir.path()}, {"ANS_BIN", BinaryDir()}});
    return Must(RunProcess(shell));
  }
  std::string Works(const std::string& script) {
    const ProcessOutput output = Shell(script);
    EXPECT_EQ(output.exit_code, 0) << script << "\n" << output.err;
    return output.out;
  }
};

TEST_F(CardCommands, NewCanBeRepeatedAndAFailedSyncSaysWhatIsKept) {
  Works(
      "ansctl card new --dir bot --name Bot; mv bot/agent.json first.json\n"
      "ansctl card new --dir bot --name Bot; cmp first.json bot/agent.json");
  EXPECT_THAT(Shell("ansctl card sync --dir bot").err, testing::HasSubstr("must not start"));
  EXPECT_EQ(Shell("ansctl card check --dir bot").exit_code, 1);
  Works("for step in invite admit sync; do ansctl card $step --dir bot; done");
  Restart([&] {
    const ProcessOutput offline = Shell("ansctl card sync --dir bot");
    EXPECT_EQ(offline.exit_code, 1);
    EXPECT_THAT(offline.err, testing::HasSubstr("keeping version 1"));
    Works("ansctl card check --dir bot");
  });
}

}  // namespace
}  // namespace ans::test
