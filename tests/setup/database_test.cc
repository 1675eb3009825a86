// A database that cannot work is refused by every command, for its true cause.
#include <fmt/format.h>
#include <unistd.h>

#include <csignal>

#include "base/os/file.h"
#include "base/text/strings.h"
#include "tests/harness/registry.h"
#include "tests/support/replica.h"
#include "tests/support/text.h"

namespace ans::test {
namespace {

constexpr const char* kPgBouncer = "/usr/sbin/pgbouncer";

// In front of the server of `url`, on a socket in its own folder.
class PgBouncer {
 public:
  PgBouncer(const std::string& url, const std::string& settings) {
    const std::string folder = dir_.path();
    const std::vector<std::string> parts = Split(url, ':');
    dir_.Write("users", fmt::format("\"postgres\" \"{}\"\n", Split(parts[2], '@')[0]));
    dir_.Write("ini", fmt::format("[databases]\n* = host=127.0.0.1 port={0}\n[pgbouncer]\n"
                                  "unix_socket_dir = {1}\nauth_file = {1}/users\n"
                                  "pidfile = {1}/pid\nlogfile = {1}/log\n{2}\n{3}\n",
                                  Split(parts[3], '/')[0], folder, settings,
                                  geteuid() == 0 ? "user = postgres" : ""));
    if (geteuid() == 0) Output({"chown", "-R", "postgres:", folder});
    Output({kPgBouncer, "--daemon", "--quiet", folder + "/ini"});
    url_ = url + "?port=6432&host=" + folder;
    EXPECT_TRUE(Eventually([&] { return Exec({"psql", "-Xc", "SELECT", url_}).exit_code == 0; }));
  }
  ~PgBouncer() {
    const auto pid = ParseInt(Trim(ReadFile(dir_.path() / "pid").value_or("")));
    if (pid) kill(static_cast<pid_t>(*pid), SIGKILL);
  }

  [[nodiscard]] const std::string& url() const { return url_; }

 private:
  TempDir dir_;
  std::string url_;
};

class DatabaseSetUp : public testing::Test, public Registry {
 protected:
  void Use(const std::string& url) { dir.Write("ansd.toml", Replaced(original_, url_, url)); }

  // All that it prints.
  std::string Ansd(std::vector<std::string> words, int exit_code) {
    words.insert(words.begin(), BinaryDir() / "ansd");
    const ProcessOutput output = Must(RunProcess({.argv = words, .environment = environment}));
    EXPECT_EQ(output.exit_code, exit_code) << words[1] << ": " << output.out << output.err;
    return output.out + output.err;
  }

  void ExpectRefused(const std::string& url, const std::string& cause) {
    Use(url);
    for (const char* command :
         {"init", "migrate", "check-config", "serve", "recover --new-origin"}) {
      const std::string said = Ansd(Split(command, ' '), 1);
      EXPECT_THAT(said, testing::HasSubstr(cause)) << command;
      EXPECT_THAT(said, testing::Not(testing::HasSubstr("createuser"))) << command;
    }
  }

  std::string NewDatabase(const std::string& options) {
    const std::string name = UniqueLabel("odd");
    Sql(fmt::format("CREATE DATABASE \"{}\" TEMPLATE template0 {}", name, options));
    return url_.substr(0, url_.rfind('/') + 1) + name;
  }

  // `url` for a new user without privileges, who is then `user_`.
  std::string AsNewUser(const std::string& url) {
    user_ = Replaced(UniqueLabel("user"), "-", "_");
    Sql("CREATE ROLE " + user_ + " LOGIN PASSWORD 'secret'");
    return "postgresql://" + user_ + ":secret" + url.substr(url.find('@'));
  }

  const std::string url_ = environment["ANS_DATABASE_URL"];
  const std::string original_ = Must(ReadFile(environment["ANS_CONFIG"]));
  std::string user_;
};

TEST_F(DatabaseSetUp, OnlyUtf8AndALocaleThatLowersAsciiAreTaken) {
  const std::string latin = NewDatabase("ENCODING LATIN1");
  ExpectRefused(latin, "encoding is LATIN1");
  EXPECT_TRUE(Must(db::Database({.url = latin}).Query("SELECT FROM pg_stat_user_tables")).empty());
  ExpectRefused(NewDatabase("ENCODING SQL_ASCII"), "encoding is SQL_ASCII");
  ExpectRefused(url_ + "?client_encoding=LATIN1", "client_encoding is LATIN1");
  ExpectRefused(NewDatabase("LOCALE_PROVIDER icu ICU_LOCALE 'tr'"), "the lower case of I");
}

TEST_F(DatabaseSetUp, ARegistryThatAlreadyLivesInSqlAsciiGoesOnWithAWarning) {
  const std::string ascii = NewDatabase("ENCODING SQL_ASCII");
  Output({"psql", "-Xq", ascii}, Output({"/usr/lib/postgresql/15/bin/pg_dump", url_}));
  Use(ascii);
  EXPECT_THAT(Ansd({"check-config"}, 0), testing::HasSubstr("encoding is SQL_ASCII"));
  Restart();
  Agent agent = NewAgent();
  agent.request["agent_card_payload"]["name"] = "Zoë 客服";
  Activate(agent);
  EXPECT_THAT(Badge(agent).dump(), testing::HasSubstr("Zoë 客服"));
}

TEST_F(DatabaseSetUp, WhatTheUserLacksIsNamed) {
  ExpectRefused(AsNewUser(NewDatabase("")), "privilege to create tables in the schema public");
  const std::string url = AsNewUser(url_);
  ExpectRefused(url, "privileges to use the table");
  Sql("GRANT ALL ON ALL TABLES IN SCHEMA public TO " + user_);
  EXPECT_THAT(Ansd({"check-config"}, 0), testing::HasSubstr("warning database: the database user"));
  Sql("ALTER ROLE " + user_ + " CONNECTION LIMIT 5");
  EXPECT_THAT(Ansd({"check-config"}, 0), testing::HasSubstr("at most 5 connections"));
  const std::string empty = NewDatabase("OWNER " + user_);
  ExpectRefused(url.substr(0, url.find('@')) + empty.substr(empty.find('@')),
                "at most 5 connections");
  Sql("ALTER ROLE " + user_ + " SET session_replication_role = replica");
  ExpectRefused(url, "session_replication_role");
  Sql("ALTER ROLE " + user_ + " SET search_path = nowhere");
  ExpectRefused(url, "search_path");
  Sql("ALTER ROLE " + user_ + " SET default_transaction_read_only = on");
  ExpectRefused(url, "default_transaction_read_only is on");
}

TEST_F(DatabaseSetUp, AStandbyIsRefusedAloneAndWarnedOfBesideItsPrimary) {
  const std::string url = AsNewUser(url_);
  Sql("GRANT ALL ON ALL TABLES IN SCHEMA public TO " + user_);
  EXPECT_THAT(Ansd({"check-config"}, 0), testing::Not(testing::HasSubstr("standby")));
  const Replica standby(url_);
  ExpectRefused(standby.url(), "is a read-only standby");
  for (const std::string& fit : {standby.UrlOfBoth(false), url}) {
    Use(fit);
    EXPECT_THAT(Ansd({"check-config"}, 0), testing::HasSubstr("asynchronous standby"));
  }
  Use(standby.UrlOfBoth(false));
  Ansd({"migrate"}, 0);
}

TEST_F(DatabaseSetUp, PgBouncerIsRefusedUnlessItPoolsBySession) {
  if (!std::filesystem::exists(kPgBouncer)) GTEST_SKIP() << "pgbouncer is not installed";
  for (const char* settings :
       {"pool_mode = transaction", "pool_mode = transaction\ndefault_pool_size = 1",
        "pool_mode = transaction\nserver_round_robin = 1\nmin_pool_size = 5",
        "pool_mode = statement"}) {
    SCOPED_TRACE(settings);
    ExpectRefused(PgBouncer(url_, settings).url(), "transaction or statement mode");
  }
  {
    const PgBouncer narrow(url_, "default_pool_size = 1\nquery_wait_timeout = 1");
    Use(narrow.url());
    EXPECT_THAT(Ansd({"migrate"}, 1), testing::HasSubstr("Raise its pool size"));
  }
  const PgBouncer pooler(url_, "pool_mode = session");
  Use(pooler.url());
  EXPECT_THAT(Ansd({"check-config"}, 0), testing::HasSubstr("warning database: a pooler"));
  Restart();
  Agent agent = NewAgent();
  Activate(agent);
  EXPECT_EQ(Revoke(agent).body["state"], "REVOKED");
  EXPECT_EQ(Badge(agent)["attestation"]["status"], "REVOKED");
}

}  // namespace
}  // namespace ans::test
