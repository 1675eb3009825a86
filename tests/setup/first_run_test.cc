#include <fmt/format.h>
#include <unistd.h>

#include <regex>

#include "base/os/file.h"
#include "base/text/strings.h"
#include "cmd/ansd/commands.h"
#include "cmd/ansd/server.h"
#include "tests/harness/registry.h"

// No test here checks or serves a configuration whose CA or resolver is not the testnet's.
namespace ans::test {
namespace {

namespace fs = std::filesystem;
using testing::AllOf;
using testing::HasSubstr;
using testing::Not;

class FirstRun : public testing::Test {
 protected:
  FirstRun() {
    const std::string& server = net_.Env("ANS_TESTNET_POSTGRES");
    Must(db::Database({.url = server}).Query("CREATE DATABASE \"" + name_ + "\""));
    database_ = server.substr(0, server.rfind('/') + 1) + name_;
  }

  // In the test's folder, where ansd.toml is the default.
  ProcessOutput Ansd(std::vector<std::string> words) {
    words.insert(words.begin(),
                 {"env", "--chdir", dir_.path(), "--unset=ANS_CONFIG", BinaryDir() / "ansd"});
    return Exec(words);
  }

  ProcessOutput Init(const std::string& public_url = "http://127.0.0.1:8081") {
    return Ansd({"init", "--json", "--public-url", public_url, "--database-url", database_,
                 "--acme-directory", net_.Env("ANS_TESTNET_ACME"), "--acme-roots",
                 net_.Env("ANS_TESTNET_ACME_ROOTS"), "--agree-to-terms", "--resolver",
                 net_.Env("ANS_DNS")});
  }

  std::string Text() { return Must(ReadFile(file_)); }
  void Edit(const std::string& from, const std::string& to) {
    std::string text = Text();
    dir_.Write("ansd.toml", text.replace(text.find(from), from.size(), to));
  }

  // Init, and one zone that the registry writes.
  Json InitWithZone() {
    const ProcessOutput output = Init();
    EXPECT_EQ(output.exit_code, 0) << output.err;
    Edit("[dns]", "[dns]\ntrust_anchors_file = '" + net_.Env("ANS_DNSSEC_ANCHORS") + "'");
    dir_.Write(
        "ansd.toml",
        Text() + fmt::format("[[dns.zones]]\nname = 'knot.test'\nname_servers = ['{0}']\n"
                             "provider = 'rfc2136'\nserver = '{0}'\ntsig = '{1}'\n",
                             net_.Env("ANS_TESTNET_KNOT"), net_.Env("ANS_TESTNET_KNOT_TSIG")));
    return Must(ParseJson(output.out));
  }

  // The failed lines of check-config.
  std::string Failures() {
    const ProcessOutput output = Ansd({"check-config"});
    std::string failures = output.err;
    for (const std::string& line : Split(output.out, '\n')) {
      if (line.starts_with("FAILED")) failures += line + "\n";
    }
    EXPECT_EQ(output.exit_code, failures.empty() ? 0 : 1) << output.out;
    return failures;
  }

  void Sql(const std::string& query) { Must(db::Database({.url = database_}).Query(query)); }

  Testnet& net_ = Testnet::Shared();
  TempDir dir_;
  fs::path file_ = dir_.path() / "ansd.toml";
  std::string name_ = UniqueLabel("first");
  std::string database_;
};

TEST_F(FirstRun, InitWritesAConfigurationWithWhichAnAgentRegisters) {
  const Json report = InitWithZone();
  EXPECT_EQ(report["next_steps"][0], "ansd check-config --config ansd.toml");
  EXPECT_EQ(Failures(), "");

  cmd::Config config = Must(cmd::LoadConfig(file_));
  config.api.port = config.public_listener.port = config.internal.port = 0;
  const auto server = Must(cmd::Server::Start(config, {}, SystemClock()));
  dir_.Write("card.json", "{}");
  // The last two steps that init printed, then a platform's first call.
  const std::string script = fmt::format(
      R"(cd "$0"; export PATH=$1:$PATH ANS_URL=$2 ANS_ADMIN_KEY=$3
         {}; ANS_API_KEY=$({} --json | jq -r .api_key); export ANS_API_KEY
         ansctl admin grant add knot.test --provider PID-1
         ansctl register --fqdn {}.knot.test --capability help --version 1.0.0 --card card.json \
           --out agent
         jq -r '"state " + .state' agent/registration.json)",
      report["next_steps"][3].get<std::string>(), report["next_steps"][4].get<std::string>(),
      name_);
  EXPECT_THAT(Output({"bash", "-ec", script, dir_.path(), BinaryDir(),
                      fmt::format("http://127.0.0.1:{}", server->port("api")),
                      report["admin_key"].get<std::string>()}),
              HasSubstr("state ACTIVE"));
}

TEST_F(FirstRun, InitMakesNoRegistryUnderANameThatNobodyChose) {
  EXPECT_THAT(Ansd({"check-config"}).err, HasSubstr("write one with `ansd init`"));
  const ProcessOutput written = Ansd({"init", "--database-url", database_});
  EXPECT_EQ(written.exit_code, 0);
  EXPECT_THAT(written.out, HasSubstr("Set registrar_id and public_url in ansd.toml"));
  EXPECT_EQ(fs::status(file_).permissions(), kPrivateFile);
  EXPECT_THAT(Ansd({"init"}).err, HasSubstr("registry.registrar_id: is required"));
  EXPECT_FALSE(fs::exists(dir_.path() / "master.key"));

  Edit("#registrar_id", "registrar_id");
  Edit("#public_url", "public_url");
  Edit("directory = ", "directory = '" + net_.Env("ANS_TESTNET_ACME") + "' # ");
  EXPECT_THAT(Ansd({"init"}).out, HasSubstr("admin_key: "));
}

TEST_F(FirstRun, InitIsSafeToRepeatAndNeverChangesOrIgnoresAnything) {
  EXPECT_THAT(Init("https://example.test/?query").err, HasSubstr("registry.public_url: must be"));
  EXPECT_TRUE(fs::is_empty(dir_.path()));

  Must(db::Database({.url = net_.Env("ANS_TESTNET_POSTGRES")})
           .Query("DROP DATABASE \"" + name_ + "\""));
  EXPECT_THAT(Init().err, AllOf(HasSubstr("does not exist"), HasSubstr("createdb")));
  Must(db::Database({.url = net_.Env("ANS_TESTNET_POSTGRES")})
           .Query("CREATE DATABASE \"" + name_ + "\""));
  EXPECT_TRUE(Must(ParseJson(Init().out))["admin_key"].is_string());

  const std::string before = Text();
  EXPECT_TRUE(Must(ParseJson(Init().out)).at("admin_key").is_null());
  EXPECT_THAT(Init("https://other.test").err, HasSubstr("only for a new configuration"));
  EXPECT_EQ(Text(), before);
}

TEST_F(FirstRun, InitMakesNoMasterKeyForARegistryThatHasLostItsOwn) {
  InitWithZone();
  const fs::path key = dir_.path() / "master.key";
  fs::rename(key, dir_.path() / "kept.key");
  EXPECT_THAT(Ansd({"init"}).err,
              AllOf(HasSubstr("its own master key"), Not(HasSubstr("Back it up"))));
  EXPECT_FALSE(fs::exists(key));
  fs::rename(dir_.path() / "kept.key", key);
  EXPECT_EQ(Ansd({"init"}).exit_code, 0);
}

TEST_F(FirstRun, ServeOnAnEmptyDatabaseAsksForInit) {
  InitWithZone();
  Edit("/" + name_, "/postgres");
  EXPECT_THAT(Ansd({"serve"}).err, HasSubstr("the database is empty. Run `ansd init`"));
}

TEST_F(FirstRun, InitKeepsOptionsTextAsText) {
  const std::string url = "x\"\n[limits]\npage = 1 # \\ 'é'";
  ASSERT_EQ(Ansd({"init", "--database-url", url}).exit_code, 0);
  Edit("#registrar_id", "registrar_id");
  Edit("#public_url", "public_url");
  Must(cmd::CreateMasterKey(file_));
  EXPECT_EQ(Must(cmd::LoadConfig(file_)).database.url, url);
}

TEST_F(FirstRun, RootIsToldToRunInitAsTheServicesUser) {
  if (geteuid() != 0) GTEST_SKIP() << "only root can make this mistake";
  Output({"install", "-d", "-o", "nobody", dir_.path() / "state"});
  EXPECT_THAT(Init().err, HasSubstr("runuser -u nobody -- ansd init"));
  EXPECT_FALSE(fs::exists(dir_.path() / "master.key"));
}

TEST_F(FirstRun, EverySettingThatTheStarterShowsIsAccepted) {
  std::string text(cmd::StarterFiles().front().content);
  text = std::regex_replace(text, std::regex("\n#([^ \n])"), "\n$1");
  dir_.Write("ansd.toml", std::regex_replace(text, std::regex("/var/lib/ansd"), "."));
  dir_.Write("token.pin", "1234");
  dir_.Write("agents.tsig", net_.Env("ANS_TESTNET_KNOT_TSIG"));
  fs::copy(net_.dir() / "ca.pem", dir_.path() / "acme-roots.pem");
  for (const char* name : {"tls.pem", "tls.key"}) fs::copy(net_.dir() / "web" / name, dir_.path());
  Must(cmd::CreateMasterKey(file_));
  const cmd::Config config = Must(cmd::LoadConfig(file_));
  EXPECT_TRUE(config.api.tls && config.keys && config.keys->token && config.zones.size() == 1);
}

TEST_F(FirstRun, CheckConfigSaysHowToMendEachWrongSetting) {
  InitWithZone();
  const std::string original = Text();
  const std::string& knot = net_.Env("ANS_TESTNET_KNOT");
  const std::string password = Split(Split(database_, ':')[2], '@')[0];
  dir_.Write("wrong-anchors", "knot.test. IN DS 1 13 2 " + std::string(64, '0'));
  dir_.Write("other.key", std::string(64, '1'));
  const struct {
    std::string from, to, check, advice;
  } cases[] = {
      {password, "wrong-secret", "database: ", "Check the URL in [database]"},
      {"/" + name_, "/postgres", "schema: ", "Run `ansd init`"},
      {"[database]", "[database]\nreplica_url = '" + database_ + "x'", "replica: ", "createdb"},
      {"\"master.key\"", "'lost.key'", "lost.key", "needs its own back"},
      {"\"master.key\"", "'other.key'", "keys: ", "that this database was made with"},
      {"\"state\"", "'other.key/state'", "state folder: ", "registry.state_dir"},
      {"/dir\"", "/none\"", "acme: ", "Check acme.directory"},
      {"\nroots_file", "\n#roots_file", "acme: ", "acme.roots_file"},
      {"agree_to_terms = true", "", "acme: ", "set acme.agree_to_terms"},
      {"#contacts = [", "contacts = ['ops', ", "acme settings: ", "Correct it in [acme]"},
      {net_.Env("ANS_DNSSEC_ANCHORS"), "other.key", "dnssec: ", "dns.trust_anchors_file"},
      {net_.Env("ANS_DNSSEC_ANCHORS"), "wrong-anchors", "zone knot.test: ", "its DS record"},
      {Split(net_.Env("ANS_TESTNET_KNOT_TSIG"), ':')[2], "AAAA", "zone knot.test: ", "credentials"},
      {"#[[dns.zones]]", "[log]\nkey_records_name = '_ans-keys.manual.test'",
       "key records: ", "Add its zone"},
      {"#[[dns.zones]]",
       "[[dns.zones]]\nname = 'typo.manual.test'\nname_servers = ['" + knot + "']",
       "zone typo.manual.test: ", "is delegated"},
  };
  for (const auto& [from, to, check, advice] : cases) {
    dir_.Write("ansd.toml", original);
    Edit(from, to);
    EXPECT_THAT(Failures(), AllOf(HasSubstr(check), HasSubstr(advice), Not(HasSubstr(password)),
                                  Not(HasSubstr("wrong-secret"))));
  }
}

TEST_F(FirstRun, CheckConfigNoticesEachServerThatIsDownAndLeavesNoRecord) {
  InitWithZone();
  for (const auto& [server, check] : {std::pair{"postgres", "FAILED  database: "},
                                      {"pebble", "FAILED  acme: "},
                                      {"knot", "FAILED  zone knot.test: "}}) {
    net_.Control("stop", server);
    const std::string failures = Failures();
    net_.Control("start", server);
    EXPECT_THAT(failures, testing::StartsWith(check));
    EXPECT_EQ(std::ranges::count(failures, '\n'), 1) << failures;
  }
  EXPECT_EQ(Failures(), "");
  EXPECT_EQ(Output({"kdig", "@127.0.0.1", "-p", Split(net_.Env("ANS_TESTNET_KNOT"), ':')[1],
                    "+short", "_ans-check.knot.test", "TXT"}),
            "");
}

TEST_F(FirstRun, CheckConfigSignsWithEachKey) {
  InitWithZone();
  Sql("UPDATE certs_keys SET wrapped = wrapped || '\\x00' WHERE purpose IN ('root', 'badge')");
  EXPECT_THAT(Failures(), AllOf(HasSubstr("FAILED  key root "), HasSubstr("FAILED  key badge "),
                                Not(HasSubstr("key log")), HasSubstr("restore it from a dump")));
}

TEST_F(FirstRun, CheckConfigNoticesAnExpiredListenerCertificate) {
  InitWithZone();
  Output({"bash", "-ec", R"(cd "$0"; cp "$1/tls.key" .
             openssl x509 -in "$1/tls.pem" -key tls.key -days -1 -out tls.pem)",
          dir_.path(), net_.dir() / "web"});
  Edit("#tls_certificate_file", "tls_certificate_file");
  Edit("#tls_key_file", "tls_key_file");
  EXPECT_THAT(Failures(), HasSubstr("listener api: its certificate has expired. Renew"));
}

}  // namespace
}  // namespace ans::test
