// Finding and keeping to the primary, against a real standby.
#include "base/db/primary.h"

#include <fmt/format.h>

#include <array>
#include <atomic>

#include "base/db/fitness.h"
#include "base/db/listener.h"
#include "base/os/file.h"
#include "base/text/strings.h"
#include "tests/support/expect.h"
#include "tests/support/replica.h"
#include "tests/support/testnet.h"

namespace ans::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;

class Pair : public testing::Test {
 protected:
  static db::DatabaseOptions Primary(const std::string& url) { return db::OnPrimary({.url = url}); }
  // "5432" for the standby.
  static std::string PortOf(db::Database& database) {
    const auto rows = database.Query("SHOW port");
    return rows ? rows->at(0)[0].text() : rows.error().message;
  }
  void Configure(const std::string& setting, const std::string& value) {
    Output({"psql", "-X", "-c", "ALTER SYSTEM SET " + setting + " = '" + value + "'", "-c",
            "SELECT pg_reload_conf()", url_});
  }
  void SignalPrimary(const char* name) {
    const std::string pid = Split(Must(ReadFile(testnet_.dir() / "postgres.pid")), ' ')[0];
    Exec({"bash", "-c", R"(kill "$0" "$1"; kill "$0" $(pgrep --parent "$1"))", name, pid});
  }

  Testnet testnet_{{"--no-ansd"}};
  std::string url_ = testnet_.NewDatabase();
  Replica standby_{url_};
};

TEST_F(Pair, OnlyThePrimaryIsUsedWhateverTheUrlPrefers) {
  for (const char* wish : {"", "&target_session_attrs=any", "&target_session_attrs=standby"}) {
    db::Database database(Primary(standby_.UrlOfBoth(false) + wish));
    EXPECT_EQ(Must(database.Query("SELECT pg_is_in_recovery()"))[0][0].text(), "f") << wish;
  }
  db::Database alone(Primary(standby_.url()));
  EXPECT_THAT(PortOf(alone), HasSubstr("is a read-only standby, not a primary"));
  db::Database reader({.url = standby_.UrlOfBoth(true) + "&target_session_attrs=prefer-standby"});
  EXPECT_EQ(PortOf(reader), "5432") << "a replica's URL keeps its own wish";

  db::Database both(Primary(standby_.UrlOfBoth(true)));
  const db::Listener listener(both.options().url);
  ASSERT_TRUE(Eventually([&] { return listener.connected(); }));
  testnet_.Control("kill", "postgres");
  EXPECT_TRUE(Eventually([&] { return PortOf(both).contains("standby"); }));
  EXPECT_TRUE(Eventually([&] { return !listener.connected(); }));
  standby_.Promote();
  EXPECT_EQ(PortOf(both), "5432");
  EXPECT_TRUE(Eventually([&] { return listener.connected(); }));
}

TEST_F(Pair, ReadersAndListenersLeaveAPrimaryThatIsFencedOff) {
  db::Database database(Primary(standby_.UrlOfBoth(true)));
  db::Listener listener(database.options().url);
  std::atomic<bool> heard = false;
  const auto subscription = listener.Subscribe("news", [&](std::string_view text) {
    if (!text.empty()) heard = true;
  });
  ASSERT_TRUE(Eventually([&] { return listener.connected(); }));
  Must(database.Query("SELECT 1"));

  Configure("default_transaction_read_only", "on");
  EXPECT_TRUE(Eventually([&] { return PortOf(database).contains("read_only is on"); }));
  EXPECT_TRUE(Eventually([&] { return !listener.connected(); }));
  standby_.Promote();
  EXPECT_EQ(PortOf(database), "5432");
  EXPECT_TRUE(Eventually([&] { return database.Query("NOTIFY news, 'hello'") && heard; }));
}

TEST_F(Pair, ConnectionsNeverStraddleTwoPrimaries) {
  db::Database early(Primary(standby_.UrlOfBoth(true)));
  Must(early.Query("SELECT 1"));
  standby_.FallBehind();
  standby_.Promote();
  // This binds only sessions to come.
  Must(early.Query("ALTER ROLE postgres SET default_transaction_read_only = on"));
  db::Database late(early.options());
  EXPECT_EQ(PortOf(late), "5432");
  EXPECT_EQ(PortOf(early), "5432");
}

TEST_F(Pair, AStandbyDoesNotAnswerForAFrozenPrimary) {
  db::DatabaseOptions options = Primary(standby_.UrlOfBoth(false));
  options.statement_timeout = 0s;  // so that only the probe can end the call
  db::Database database(options);
  Must(database.Query("SHOW port"));
  SignalPrimary("-STOP");
  const std::shared_ptr<void> thaw(nullptr, [&](void* /*nothing*/) { SignalPrimary("-CONT"); });
  EXPECT_THAT(PortOf(database), testing::AllOf(HasSubstr("not answering"), HasSubstr("standby")));
  standby_.Promote();
  EXPECT_EQ(PortOf(database), "5432");
}

TEST_F(Pair, AStandbyIsWarnedOfUntilCommitsWaitForIt) {
  const auto warnings = [&] { return db::Warnings(Must(db::ReadSetUp({.url = url_}, {})), 18); };
  ASSERT_TRUE(Eventually([&] { return !warnings().empty(); })) << "the standby never connected";
  EXPECT_THAT(warnings(), ElementsAre(HasSubstr("asynchronous standby")));
  Configure("synchronous_standby_names", "*");
  EXPECT_TRUE(Eventually([&] { return warnings().empty(); }));
  Configure("synchronous_commit", "local");
  EXPECT_TRUE(Eventually([&] { return warnings().size() == 1; }));
  Configure("fsync", "off");
  EXPECT_TRUE(Eventually([&] { return warnings().back().contains("fsync is off"); }));
}

TEST(DatabaseDefaults, NoneOfThemChangesWhatAStatementMeans) {
  const std::string url = Testnet::Shared().NewDatabase();
  const std::vector<std::array<std::string, 3>> settings{
      {"DateStyle", "German", "ISO, DMY"},
      {"TimeZone", "Asia/Kathmandu", "UTC"},
      {"bytea_output", "escape", "hex"},
      {"client_encoding", "LATIN1", "UTF8"},
      {"standard_conforming_strings", "off", "on"},
      {"array_nulls", "off", "on"},
      {"transform_null_equals", "on", "off"},
      {"extra_float_digits", "-10", "1"},
      {"default_transaction_isolation", "serializable", "read committed"},
      {"lock_timeout", "1ms", "0"},
      {"idle_session_timeout", "5s", "0"},
      {"synchronous_commit", "off", "on"}};
  db::Database before({.url = url});
  for (const auto& [name, odd, wanted] : settings) {
    Must(before.Query(
        fmt::format("ALTER DATABASE {} SET {} = '{}'", url.substr(url.rfind('/') + 1), name, odd)));
  }
  db::Database after({.url = url});
  for (const auto& [name, odd, wanted] : settings) {
    EXPECT_EQ(Must(after.Query("SHOW " + name))[0][0].text(), wanted) << name;
  }
}

// Debian has only one release of PostgreSQL.
TEST(DatabaseFitness, AnOldServerIsRefused) {
  db::SetUp set_up = Must(db::ReadSetUp({.url = Testnet::Shared().NewDatabase()}, {}));
  Must(db::CheckForWriting(set_up, 18));
  EXPECT_THAT(db::Warnings(set_up, 18), IsEmpty());
  set_up.version = 130018;
  EXPECT_TRUE(Fails(db::CheckForWriting(set_up, 18), ErrorKind::kConflict, "PostgreSQL 13"));
}

}  // namespace
}  // namespace ans::test
