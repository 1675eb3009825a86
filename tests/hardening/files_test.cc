// Files as people save them, through the real commands.
#include <map>

#include "base/digest.h"
#include "base/os/file.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "certs/csr.h"
#include "certs/pem.h"
#include "tests/harness/judges.h"
#include "tests/harness/registry.h"
#include "tests/support/testnet.h"
#include "tests/support/text.h"

namespace ans::test {
namespace {

using testing::HasSubstr;

struct Saved {
  std::string how;
  std::string bytes;
};

std::vector<Saved> TextVariants(const std::string& text) {
  const std::string windows = Replaced(text, "\n", "\r\n");
  const auto in = [&](const char* encoding) {
    return Output({"iconv", "-f", "UTF-8", "-t", encoding}, windows);
  };
  return {{"clean", text},
          {"with a BOM and CRLF", "\xef\xbb\xbf" + windows},
          {"in UTF-16LE with a BOM", "\xff\xfe" + in("UTF-16LE")},
          {"in UTF-16BE without one", in("UTF-16BE")},
          {"with no final newline", std::string(Trim(text))},
          {"with blank lines and spaces", "\n" + Replaced(text, "\n", " \t\n") + "\n\n"}};
}

std::vector<Saved> PemVariants(const std::string& pem, std::string_view label) {
  std::vector<Saved> variants = TextVariants(pem);
  variants.push_back(
      {"amid text", "Bag Attributes: caf\xe9\n" + Replaced(pem, "\n", "\n  ") + "Bye"});
  variants.push_back(
      {"in lower case",
       Replaced(Replaced(Replaced(pem, label, Lower(label)), "-BEGIN", "-begin"), "-END", "-end")});
  variants.push_back({"in DER", Join(Must(certs::ReadPem(pem, {label})), "")});
  return variants;
}

class SavedFiles : public testing::Test, public Registry {
 protected:
  // The parsed output of a command that must succeed.
  Json Succeeds(const std::string& program, std::vector<std::string> arguments) {
    arguments.insert(arguments.begin(), BinaryDir() / program);
    arguments.emplace_back("--json");
    const ProcessOutput output = Must(RunProcess({.argv = arguments, .environment = environment}));
    EXPECT_EQ(output.exit_code, 0) << output.out << output.err;
    return ParseJson(output.out).value_or(Json::object());
  }

  std::vector<std::string> Register(const std::string& host, const std::string& card) {
    return {"register", "--fqdn", host, "--capability", "support",        "--version",
            "1.0.0",    "--card", card, "--out",        dir.path() / host};
  }
};

TEST_F(SavedFiles, ACardACertificateAndItsKeyAreSealedTheSame) {
  const Json card{{"name", "Caf\u00e9 \U0001F600"}, {"description", "Two\nlines"}};
  const std::vector<Saved> cards = TextVariants(card.dump(2) + "\n");
  const certs::PrivateKey key = NewKey();
  const std::string zone = UniqueLabel() + ".knot.test";
  const std::string chain = BuyCertificate(key.pem(), "*." + zone);
  const std::vector<Saved> chains = PemVariants(chain, "CERTIFICATE");
  const std::vector<Saved> keys = PemVariants(key.pem(), "PRIVATE KEY");
  const std::vector<Saved> api_keys = TextVariants(provider.key + "\n");
  for (std::size_t i = 0; i < chains.size(); ++i) {
    SCOPED_TRACE(chains[i].how);
    const std::string host = "a" + std::to_string(i) + "." + zone;
    auto arguments = Register(host, dir.Write("card", cards[i % cards.size()].bytes));
    arguments.insert(arguments.end(),
                     {"--server-certificate", dir.Write("chain", chains[i].bytes), "--server-key",
                      dir.Write("key", keys[i].bytes), "--key-file",
                      dir.Write("api-key", api_keys[i % api_keys.size()].bytes)});
    const std::string id = Succeeds("ansctl", arguments).at("registration_id");
    EXPECT_EQ(Public("/registration/" + id)["attestation"]["attestations"]["capabilities_hash"],
              FormatDigest(Sha256(Canonical(card))));
    EXPECT_EQ(Must(ReadFile(dir.path() / host / "server.pem")), chain);
    EXPECT_EQ(Must(ReadFile(dir.path() / host / "server.key")), key.pem());
  }
}

TEST_F(SavedFiles, ACsrIsCertifiedTheSame) {
  Agent agent = NewAgent("manual.test");
  const std::string csr = agent.request["identity_certificate_csr"];
  std::vector<Saved> variants = PemVariants(csr, "CERTIFICATE REQUEST");
  variants.push_back(
      {"as Windows labels it", Replaced(Replaced(csr, " CERT", " NEW CERT"), "\n", "\r\n")});
  for (const auto& [how, bytes] : variants) {
    if (bytes.contains('\0') || !IsUtf8(bytes)) continue;  // a JSON string is text
    agent.request["identity_certificate_csr"] = bytes;
    Submit(agent);
    EXPECT_EQ(Sql("SELECT encode(identity_csr, 'hex') FROM ra_orders ORDER BY position DESC"),
              Hex(Must(certs::Csr::Parse(csr)).der()))
        << how;
    Ok(provider, "DELETE", agent.path());
  }
}

TEST_F(SavedFiles, AConfigurationAndAllThatItNamesPassTheSameChecks) {
  std::string config = Must(ReadFile(environment["ANS_CONFIG"]));
  config.erase(config.find("[[dns.zones]]"));
  config = Replaced(config, "key_records_name", "# key_records_name");
  std::map<std::string, std::vector<Saved>> files{
      {"master.key", TextVariants(Must(ReadFile(dir.path() / "master.key")))}};
  for (const std::string name : {"ANS_DNSSEC_ANCHORS", "ANS_TESTNET_ACME_ROOTS"}) {
    const std::string text = Must(ReadFile(environment[name]));
    files[name] = name.ends_with("ROOTS") ? PemVariants(text, "CERTIFICATE") : TextVariants(text);
    config = Replaced(config, environment[name], name);
  }
  files["ANS_DNSSEC_ANCHORS"].push_back(
      {"in lower case", Lower(files["ANS_DNSSEC_ANCHORS"][0].bytes)});
  files["url"] = TextVariants(environment["ANS_DATABASE_URL"] + "\n");
  files["saved.toml"] = TextVariants(
      Replaced(config, "url = '" + environment["ANS_DATABASE_URL"] + "'", "url_file = 'url'"));
  for (std::size_t i = 0; i < files["ANS_TESTNET_ACME_ROOTS"].size(); ++i) {
    SCOPED_TRACE(files["ANS_TESTNET_ACME_ROOTS"][i].how);
    for (const auto& [name, variants] : files) dir.Write(name, variants[i % variants.size()].bytes);
    EXPECT_EQ(Succeeds("ansd", {"check-config", "--config", dir.path() / "saved.toml"})["ok"],
              true);
  }
}

TEST_F(SavedFiles, ATrustStoreAndWhatItJudgesGiveTheSameVerdict) {
  const std::string bot = dir.path() / "bot";
  const std::string store = dir.path() / "store.json";
  Succeeds("ansctl", {"card", "new", "--dir", bot, "--name", "Bot"});
  for (const char* step : {"invite", "admit"}) Succeeds("ansctl", {"card", step, "--dir", bot});
  Succeeds("ansctl",
           {"card", "certify", "--dir", bot,
            dir.Write("grant.json",
                      R"({"capabilities": {"tools": [{"name": "search"}]}, "declaration": {}})"),
            "--out", bot});
  Succeeds("ansctl", {"card", "trust", bot + "/trust-root.json", "--trust-store", store});
  const std::vector<Saved> stores = TextVariants(Must(ReadFile(store)));
  const std::vector<Saved> certificates = TextVariants(Must(ReadFile(bot + "/capabilities.json")));
  const Json clean =
      Succeeds("ansctl", {"card", "verify", bot + "/capabilities.json", "--trust-store", store});
  for (std::size_t i = 0; i < stores.size(); ++i) {
    EXPECT_EQ(Succeeds("ansctl", {"card", "verify", dir.Write("certificate", certificates[i].bytes),
                                  "--trust-store", dir.Write("store.json", stores[i].bytes)}),
              clean)
        << stores[i].how;
  }
}

TEST_F(SavedFiles, WhatCannotBeReadWithoutGuessingIsRefusedWithItsCause) {
  const struct {
    std::string card, cause;
  } cases[] = {
      {"{\n\"name\": \"Caf\xe9\"}", "line 2"},
      {"{\"name\": \"A\",}", "line 1"},
      {"{\"name\": \"A\", \"name\": \"B\"}", "twice"},
      {"", "--card"},
  };
  for (const auto& [card, cause] : cases) {
    const ProcessOutput output = Ansctl(Register("a.knot.test", dir.Write("card", card)));
    EXPECT_EQ(output.exit_code, 1);
    EXPECT_THAT(output.err, testing::AllOf(HasSubstr("--card"), HasSubstr(cause)));
  }
  EXPECT_EQ(Sql("SELECT count(*) FROM ra_registrations"), "0");
}

}  // namespace
}  // namespace ans::test
