// Runs the commands that the guides show. tests/rotation runs the root's rotation under traffic,
// tests/interop the official clients' page, and tests/verify the library's build.
#include "base/os/file.h"
#include "base/text/strings.h"
#include "tests/harness/registry.h"
#include "tests/support/manual.h"
#include "tests/support/text.h"

namespace ans::test {
namespace {

// Replaces what stands for the reader's own values, or would never end.
std::string Adapted(std::string text,
                    const std::vector<std::pair<std::string, std::string>>& edits) {
  for (const auto& [from, to] : edits) text = Replaced(text, from, to);
  return text;
}

class Guides : public testing::Test, public Registry {
 protected:
  // In the registry's folder, which is also the home. Returns the output.
  std::string Shell(const std::string& commands) {
    const std::string script = R"(cd "$0"; PATH=$1:$PATH
      export no_proxy=127.0.0.1 HOME=$0 XDG_STATE_HOME=$0
      trap 'echo "failed: $BASH_COMMAND" >&2' ERR
    )" + commands;
    const ProcessOutput output = Must(
        RunProcess({.argv = {"bash", "-euo", "pipefail", "-c", script, dir.path(), BinaryDir()},
                    .environment = environment}));
    if (output.exit_code != 0) throw std::runtime_error(output.out + output.err);
    return output.out;
  }

  // Registers $host with ansctl, into the folder `registered`, and serves its card.
  void RegisterOne() {
    environment["host"] = UniqueLabel() + ".knot.test";
    Shell(R"(
      jq -n --arg url "https://$host:8443/" '{endpoints: [{$url}]}' >"$ANS_WEB_ROOT/$host.json"
      ansctl register --fqdn "$host" --capability support --version 1.1.0 --out registered \
        --card "$ANS_WEB_ROOT/$host.json" --card-url "$ANS_WEB_URL/$host.json")");
  }

  Json CaReport() { return Ok(admin, "GET", "/admin/ca"); }
};

TEST_F(Guides, ThePlatformsGuideRunsAsWritten) {
  Shell(Commands("platforms.md"));
  EXPECT_EQ(Sql("SELECT string_agg(state, ' ' ORDER BY position) FROM ra_registrations"),
            "REVOKED ACTIVE ACTIVE");
}

TEST_F(Guides, TheApiGuideRunsAsWritten) {
  EXPECT_THAT(Shell(Commands("api.md")), testing::HasSubstr("/registrations/{id}\n"));
}

TEST_F(Guides, TheGuidesToKeyIdentitiesAndCardsRunAsWritten) {
  RegisterOne();
  Shell(Commands("key-identities.md") + Commands("cards.md"));
  const Json agent = Ok(provider, "GET", "/v1/cards")["agents"].at(0);
  EXPECT_TRUE(agent.contains("registration_id"));
  EXPECT_EQ(agent["delivered_card_version"], agent["card_version"]);
  const Json kept = Must(ParseJson(Must(ReadFile(dir.path() / "bot/certified.json"))));
  EXPECT_EQ(kept["card"]["ans_name"], Sql("SELECT ans_name FROM ra_registrations"));
  EXPECT_EQ(kept["card"]["persona"]["template_id"], "pirate_v1");
  EXPECT_EQ(std::filesystem::status(dir.path() / "bot/agent.key").permissions(), kPrivateFile);
}

TEST_F(Guides, TheLogsGuideRuns) {
  RegisterOne();
  environment["key"] = Ok(admin, "GET", "/admin/log/producer-keys")["keys"][0]["key_id"];
  Shell(
      Adapted(Commands("log.md"), {{"log tail", "log tail --no-follow"}, {"guest-key-1", "$key"}}));
  EXPECT_EQ(Public("/v1/log/sth")["data"]["tree_version"], 2);
}

TEST_F(Guides, TheVerifyingGuideRuns) {
  RegisterOne();
  const std::string serve = R"(
    { echo "server ${ANS_OWNER_DNS/:/ }"; echo 'zone knot.test.'
      jq -r '.dns_records[] | select(.managed_by == "owner") | "add " + .zone_line' registered/registration.json
      echo send; } | knsupdate -v -y "$ANS_OWNER_TSIG"
    cp registered/identity.pem caller.pem
    coproc exec openssl s_server -www -accept 127.0.0.1:0 -key registered/server.key \
      -cert registered/server.pem -cert_chain registered/server.pem 2>&1
    trap "kill $COPROC_PID" EXIT
    while read -r word address <&"${COPROC[0]}" && [[ $word != ACCEPT ]]; do :; done
  )";
  Shell(serve + Adapted(Commands("verifying.md", {"", "When a key changes"}),
                        {{"support.example.com", "$host"},
                         {"192.0.2.7:8443", "$address"},
                         {"--tier gold", "--tier gold --connect $address"}}));
  EXPECT_THAT(Must(ReadFile(environment["ANS_PIN_FILE"])), testing::HasSubstr(environment["host"]));
}

TEST_F(Guides, TheMonitoringGuideRuns) {
  RegisterOne();
  Shell(Adapted(Commands("monitoring.md"), {{"monitor run", "monitor run --once"}}));
  EXPECT_THAT(Must(ReadFile(dir.path() / "watch/feed.jsonl")),
              testing::HasSubstr("integrity_check_passed"));
}

TEST_F(Guides, TheBackupGuideRuns) {
  const auto part = [](const std::string& section) {
    return Adapted(Commands("backup.md", {section}), {{"/backup/log", "copy"}});
  };
  Agent agent = NewAgent();
  Activate(agent);
  const std::string keep = Adapted(part("What to keep"), {{" --every 1s", ""}});
  Shell(keep);
  Revoke(agent);
  ASSERT_EQ(LoggedStates(agent).back(), "revoked");
  Shell(keep.substr(keep.find("ansctl")));
  Restart([&] {
    Shell("psql -q \"$ANS_DATABASE_URL\" -c 'DROP SCHEMA public CASCADE; CREATE SCHEMA public'");
    Shell(part("Restoring"));
  });
  EXPECT_EQ(Await(agent)["state"], "REVOKED");

  // The page's two commands are alternatives, and the copy is of the first origin.
  const auto commands = Split(Trim(part("A new origin")), '\n');
  for (const std::string& command : {commands.at(1), commands.at(0)}) {
    environment["origin"] = UniqueLabel() + ".example";
    Restart([&] {
      Shell(R"(sed -i "/^origin =/d; /^\[log\]/a origin = '$origin'" ansd.toml; )" + command);
    });
    EXPECT_EQ(Public("/v1/log/sth")["data"]["origin"], environment["origin"]);
  }
}

TEST_F(Guides, TheCommandsForTheCaAndTheMasterKeyRun) {
  RegisterOne();
  const std::string files = R"(
    cp registered/identity.pem .
    sed '1,/END CERT/d' identity.pem >intermediate.pem
    curl -sSf "$ANS_PUBLIC_URL/pki/trusted_private_ca_chain.pem" >roots.pem
  )";
  EXPECT_THAT(Shell(files + Commands("ca.md")), testing::HasSubstr("identity.pem: good"));
  Shell(Commands("keys.md", {"The master key"}));
  EXPECT_TRUE(std::filesystem::exists(dir.path() / "master-2.key"));
}

TEST_F(Guides, ReplacingAnIntermediateAndAnsweringATheftRunAsWritten) {
  environment["OLD"] = CaReport()["active_issuer"];
  Shell(Commands("rotation.md", {"Rotating only the intermediate"}));
  RegisterOne();
  environment["ISSUER"] = CaReport()["active_issuer"];
  const auto answers = CodeBlocks("rotation.md", "sh", {"A stolen key"});
  Shell(answers.at(0));
  EXPECT_EQ(Sql("SELECT state FROM ra_registrations"), "REVOKED");

  Agent misissued = NewAgent();
  Activate(misissued);
  Shell(Replaced(answers.at(1), "ra-3", "ra-testnet-1"));
  EXPECT_EQ(Await(misissued)["state"], "REVOKED");
}

TEST_F(Guides, BringingYourOwnCaRuns) {
  const std::string own = R"(
    new() { openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -days 999 \
      -subj /CN=$1 -keyout $1.key -out $1.pem -addext keyUsage=critical,keyCertSign,cRLSign "${@:2}"; }
    new root
    new issuer -CA root.pem -CAkey root.key
  )";
  const std::string sign =
      "openssl x509 -req -in intermediate.csr -copy_extensions copy -days 999 -CA root.pem "
      "-CAkey root.key -out intermediate.pem #";
  // The page's two ways are alternatives.
  Shell(own + Adapted(Commands("rotation.md", {"Bringing your own CA"}),
                      {{"ansctl admin ca csr", "ansctl admin ca rotate abort; ansctl admin ca csr"},
                       {"# Have the root sign it", sign}}));
  EXPECT_EQ(CaReport()["phase"], "started");
}

TEST_F(Guides, AFederationIsSetUpAsWritten) {
  dir.Write("members.toml", CodeBlocks("rotation.md", "toml", {"A federation"}).at(0));
  const std::string root = Download(public_url + "/pki/trusted_private_ca_chain.pem");
  dir.Write("example.pem", root);
  dir.Write("example.json", Download(public_url + "/v1/keys"));
  environment["list"] = UniqueLabel("list");
  Shell(
      Adapted(Commands("rotation.md", {"A federation"}),
              {{"https://example.org/list.json", "$ANS_WEB_URL/$list --ca-file $ANS_WEBPKI_ROOTS"},
               {"--out list.json", "--out $ANS_WEB_ROOT/$list"}}));
  EXPECT_THAT(Must(ReadFile(dir.path() / "federation.pem")), testing::HasSubstr(root));
}

}  // namespace
}  // namespace ans::test
