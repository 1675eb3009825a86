#pragma once
#include <filesystem>

#include "cmd/ansd/server.h"
#include "tests/harness/registry.h"
#include "tests/support/testnet.h"
#include "tlog/log.h"

namespace ans::test {

// A registry whose database a test replaces with a stored one.
class Stored : public testing::Test, public Registry {
 protected:
  // Auditors here pin the key that they first see.
  Stored() { environment.erase("ANS_LOG_KEY_PIN"); }

  static std::string Tool(const std::string& name) { return "/usr/lib/postgresql/15/bin/" + name; }

  void EmptyDatabase() {
    db::Database server({.url = Testnet::Shared().Env("ANS_TESTNET_POSTGRES")});
    const std::string name = url_.substr(url_.rfind('/') + 1);
    Must(server.Query("DROP DATABASE " + name + " WITH (FORCE)"));
    Must(server.Query("CREATE DATABASE " + name));
  }

  ProcessOutput Ansd(std::vector<std::string> arguments) {
    arguments.insert(arguments.begin(), BinaryDir() / "ansd");
    arguments.emplace_back("--json");
    return Must(RunProcess({.argv = arguments, .environment = environment}));
  }

  static Json Report(const ProcessOutput& output) {
    EXPECT_EQ(output.exit_code, 0) << output.out << output.err;
    return ParseJson(output.out).value_or(Json::object());
  }

  static void ExpectRefusal(const ProcessOutput& output, const std::string& cause) {
    EXPECT_EQ(output.exit_code, 1);
    EXPECT_THAT(output.out, testing::HasSubstr(cause));
  }

  Json Audit(const std::string& state = "audit.json") {
    return Report(Ansctl({"log", "audit", "--state", dir.path() / state, "--json"}));
  }

  void SealNotices(int count) {
    tlog::Log& log = *server().registry().log;
    std::vector<tlog::Submission> notices(count);
    for (auto& notice : notices) notice = Must(log.SignNotice("filler", Json::object()));
    Must(log.Submit(notices));
  }

  const std::string url_ = environment["ANS_DATABASE_URL"];
  const std::string copy_ = dir.path() / "copy";
  const std::filesystem::path head_file_ = config().log.head_file;
};

}  // namespace ans::test
