#include "base/os/file.h"
#include "base/text/strings.h"
#include "cmd/ansctl/commands.h"
#include "tests/harness/judges.h"
#include "tests/harness/registry.h"

namespace ans::test {
namespace {

namespace fs = std::filesystem;
using testing::ElementsAre;
using testing::HasSubstr;

class CommandLine : public testing::Test, public Registry {
 protected:
  std::vector<std::string> Register(const Agent& agent, const std::string& folder,
                                    std::vector<std::string> more = {}) {
    more.insert(more.begin(),
                {"register", "--fqdn", agent.host, "--capability", "support", "--version",
                 agent.request["ansName_components"]["version"], "--card",
                 dir.Write("card.json", agent.request["agent_card_payload"].dump()), "--out",
                 dir.path() / folder});
    return more;
  }
  ProcessOutput Succeed(const std::vector<std::string>& arguments) {
    ProcessOutput output = Ansctl(arguments);
    if (output.exit_code != 0)
      throw std::runtime_error(Join(arguments, " ") + ":\n" + output.out + output.err);
    return output;
  }
  Json AsJson(std::vector<std::string> arguments) {
    arguments.emplace_back("--json");
    return Must(ParseJson(Succeed(arguments).out));
  }
  std::string File(const std::string& name) { return Must(ReadFile(dir.path() / name)); }
  void ExpectPairsMatch(const std::string& folder) {
    for (const std::string& stem : {folder + "/identity", folder + "/server"}) {
      EXPECT_EQ(Output({"openssl", "pkey", "-pubout"}, File(stem + ".key")),
                Output({"openssl", "x509", "-noout", "-pubkey"}, File(stem + ".pem")));
      EXPECT_EQ(fs::status(dir.path() / (stem + ".key")).permissions(), kPrivateFile);
    }
  }

  Agent agent_ = NewAgent();
  std::string folder_ = dir.path() / "a";
};

TEST_F(CommandLine, RegistersShowsBumpsAndRevokes) {
  const ProcessOutput first = Succeed(Register(agent_, "a"));
  for (const char* step :
       {"domain validated", "server certificate issued", "records seen", "sealed"}) {
    EXPECT_THAT(first.err, HasSubstr(step));
  }
  ExpectPairsMatch("a");
  EXPECT_EQ(Must(ParseJson(File("a/registration.json")))["state"], "ACTIVE");
  EXPECT_EQ(AsJson({"status", agent_.name()}), AsJson({"status", "--dir", folder_}));

  const Agent second = NewVersion(agent_, "1.1.0");
  const std::string key = File("a/identity.key");
  EXPECT_THAT(Ansctl(Register(second, "a")).err, HasSubstr("holds keys already"));
  EXPECT_EQ(File("a/identity.key"), key);
  Succeed(Register(second, "b", {"--previous", folder_, "--key-type", "ed25519"}));
  ExpectPairsMatch("b");
  EXPECT_EQ(File("b/server.pem"), File("a/server.pem"));
  EXPECT_THAT(Succeed({"list", "--state", "DEPRECATED"}).out, HasSubstr(agent_.name()));
  EXPECT_THAT(Succeed({"history", "--dir", folder_}).out, HasSubstr("superseded"));

  EXPECT_EQ(AsJson({"revoke", "--dir", dir.path() / "b", "--reason", "KEY_COMPROMISE"})["state"],
            "REVOKED");
  EXPECT_EQ(OcspStatus(*this, File("b/identity.pem")), "revoked: keyCompromise");
  const std::string revoker = dir.Write("revoker.pem", NewKey().pem());
  Succeed({"signing-key", "add", revoker});
  EXPECT_EQ(AsJson({"revoke", "--name", agent_.name(), "--signing-key", revoker, "--reason",
                    "superseded"})["state"],
            "REVOKED");
}

TEST_F(CommandLine, RenewsOnlyWhenDueAndKeepsKeysUnlessTold) {
  Succeed(Register(agent_, "a"));
  const std::string key = File("a/identity.key");
  const std::string chain = File("a/identity.pem");
  const ProcessOutput early = Succeed({"renew", "--dir", folder_, "--if-due"});
  EXPECT_EQ(early.out + early.err, "");
  EXPECT_EQ(File("a/identity.pem"), chain);

  // From a copy in which the links became plain files.
  Output({"cp", "-rLp", folder_, dir.path() / "copy"});
  Succeed({"renew", "--dir", dir.path() / "copy", "--server", "--new-keys"});
  ExpectPairsMatch("copy");
  EXPECT_NE(File("copy/server.key"), File("a/server.key"));
  EXPECT_EQ(File("copy/identity.pem"), chain);
  for (int run = 0; run < 2; ++run) {  // cron must hear of it every time
    const ProcessOutput stale = Ansctl({"renew", "--dir", folder_, "--if-due"});
    EXPECT_EQ(stale.exit_code, 1);
    EXPECT_THAT(stale.err, HasSubstr("a key that is not here"));
  }
  ExpectPairsMatch("a");
  Agent beta = NewVersion(agent_, "2.0.0");
  beta.request["agent_card_payload"]["releaseChannel"] = "beta";
  EXPECT_THAT(Ansctl(Register(beta, "c", {"--previous", folder_})).err, HasSubstr("KEY_NOT_HERE"));
  EXPECT_TRUE(fs::exists(dir.path() / "c/identity.key"));
  EXPECT_FALSE(fs::exists(dir.path() / "c/server.key"));
  Output({"cp", dir.path() / "copy/server.key", folder_ + "/server.key"});
  Succeed({"renew", "--dir", folder_, "--if-due"});
  ExpectPairsMatch("a");

  Advance(61 * 24h);
  Succeed({"renew", "--dir", dir.path() / "copy", "--if-due"});
  ExpectPairsMatch("copy");
  EXPECT_NE(File("copy/identity.pem"), chain);
  EXPECT_EQ(File("copy/identity.key"), key);
}

TEST_F(CommandLine, PrintsManualRecordsReadyToPasteAndResumes) {
  const Agent agent = NewAgent("manual.test");
  const auto until_done = [&](std::vector<std::string> arguments) {
    arguments.emplace_back("--no-wait");
    for (int round = 0; round < 3; ++round) {
      const ProcessOutput output = Succeed(arguments);
      if (output.err.contains("The keys and certificates are in")) return round;
      std::vector<std::string> updates;
      for (const std::string& line : Split(output.err, '\n')) {
        if (line.contains(" IN ")) updates.push_back("add " + line);
      }
      UpdateAsOwner(updates);
      Succeed({"check", "--dir", folder_});
    }
    return -1;
  };
  EXPECT_EQ(until_done(Register(agent, "a")), 2);
  ExpectPairsMatch("a");
  EXPECT_EQ(until_done({"renew", "--dir", folder_, "--new-keys"}), 2);
  ExpectPairsMatch("a");
  EXPECT_EQ(Sql("SELECT count(*) FROM ra_orders"), "2");
  EXPECT_THAT(Succeed({"revoke", "--dir", folder_, "--reason", "DECOMMISSIONED"}).out,
              testing::AllOf(HasSubstr("to remove"), HasSubstr("_ra-badge." + agent.host)));
}

TEST_F(CommandLine, KeepsTheKeysOfAnUnfinishedRegistration) {
  const Agent agent = NewAgent("manual.test");
  Succeed(Register(agent, "a", {"--no-wait"}));
  const std::string pending = File("a/.pending.json");
  EXPECT_THAT(Ansctl(Register(NewAgent(agent.host, "1.0.1"), "a")).err,
              HasSubstr("unfinished here"));
  EXPECT_EQ(File("a/.pending.json"), pending);
}

TEST_F(CommandLine, FailsWithTheReasonAndLeavesTheFolderUsable) {
  Agent wrong = agent_;
  wrong.request["agent_card_payload"]["protocolExtensions"]["a2a"]["hash"] =
      "sha256:" + std::string(64, '0');
  const ProcessOutput failed = Ansctl(Register(wrong, "a", {"--json"}));
  EXPECT_EQ(failed.exit_code, 1);
  EXPECT_EQ(Must(ParseJson(failed.out))["error"], "SCHEMA_HASH_MISMATCH");

  // As Notepad saves it.
  const auto arguments = Register(agent_, "a");
  dir.Write("card.json", Output({"iconv", "-t", "UTF-16"},
                                agent_.request["agent_card_payload"].dump(2) + "\r\n"));
  Succeed(arguments);

  EXPECT_EQ(Ansctl({"register"}).exit_code, 2);
  EXPECT_THAT(Ansctl({"status", "--dir", dir.path() / "none"}).err, HasSubstr("no such file"));
  EXPECT_THAT(Ansctl({"list", "--url", "http://registry.test"}).err, HasSubstr("in the clear"));
}

TEST_F(CommandLine, AnOperatorSetsUpAProviderAndRevokesAllThatItDid) {
  const std::string id = AsJson({"admin", "provider", "create", "--name", "Third", "--organization",
                                 "approved"})["provider_id"];
  const Account third{id, AsJson({"admin", "api-key", "create", "--provider", id})["api_key"]};
  const std::string subtree = UniqueLabel() + ".knot.test";
  Succeed({"admin", "grant", "add", subtree, "--provider", id});
  Agent active = NewAgent(third, "bot." + subtree);
  Agent pending = NewAgent(third, "manual.test");
  Activate(active);
  Activate(agent_);
  Submit(pending);

  std::vector<std::string> sweep{"admin", "revoke-all", "--provider",
                                 id,      "--reason",   "PRIVILEGE_WITHDRAWN"};
  EXPECT_EQ(AsJson(sweep)["registrations"].size(), 2);
  EXPECT_EQ(Await(active)["state"], "ACTIVE");
  sweep.emplace_back("--yes");
  EXPECT_THAT(Succeed(sweep).err, HasSubstr("revoked 2 of 2"));
  EXPECT_THAT(LoggedStates(active), ElementsAre("registered", "revoked"));
  EXPECT_EQ(Await(pending)["state"], "REVOKED");

  Succeed({"admin", "revoke-all", "--ra-id", "another", "--reason", "CA_COMPROMISE", "--yes"});
  EXPECT_EQ(Await(agent_)["state"], "ACTIVE");
  Succeed({"admin", "revoke-all", "--ra-id", "ra-testnet-1", "--reason", "CA_COMPROMISE", "--yes"});
  EXPECT_EQ(Await(agent_)["state"], "REVOKED");
}

void ExpectHelp(const cmd::Command& command, std::vector<std::string> words) {
  for (const cmd::Command& subcommand : command.subcommands) {
    std::vector<std::string> longer = words;
    longer.push_back(subcommand.name);
    ExpectHelp(subcommand, longer);
  }
  const std::string start = "Example:\n  ansctl " + Join({words.begin() + 1, words.end()}, " ");
  words.emplace_back("--help");
  EXPECT_THAT(Output(words), HasSubstr(start));
}

TEST(Help, EveryCommandHasAnExampleOfItself) {
  ExpectHelp(cmd::AnsctlCommands(), {BinaryDir() / "ansctl"});
}

}  // namespace
}  // namespace ans::test
