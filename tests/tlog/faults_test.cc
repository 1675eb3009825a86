#include <arpa/inet.h>
#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

#include <array>
#include <future>
#include <thread>

#include "base/os/file.h"
#include "tests/support/replica.h"
#include "tests/tlog/fixture.h"
#include "tlog/audit/audit.h"

namespace ans::tlog {
namespace {

// Stands between an instance and PostgreSQL, to break a commit in ways that no server does on cue.
class CommitProxy {
 public:
  enum class Fault : std::uint8_t { kNone, kLoseCommit, kLoseAnswer, kFreeze };

  explicit CommitProxy(std::string database_url) : url_(std::move(database_url)) {
    const std::size_t colon = url_.rfind(':');
    const std::size_t slash = url_.rfind('/');
    server_.sin_port = htons(std::stoi(url_.substr(colon + 1)));
    sockaddr_in own = server_;
    own.sin_port = 0;
    socklen_t size = sizeof own;
    if (bind(listener_.get(), Generic(own), size) != 0 || listen(listener_.get(), 64) != 0 ||
        getsockname(listener_.get(), Generic(own), &size) != 0) {
      throw std::runtime_error("the proxy cannot listen");
    }
    url_.replace(colon + 1, slash - colon - 1, std::to_string(ntohs(own.sin_port)));
    acceptor_ = std::jthread([this] {
      for (int client = 0; (client = accept(listener_.get(), nullptr, nullptr)) >= 0;) {
        relays_.emplace_back([this, client] { Relay(Descriptor(client)); });
      }
    });
  }
  ~CommitProxy() { shutdown(listener_.get(), SHUT_RDWR); }

  [[nodiscard]] const std::string& url() const { return url_; }

  std::atomic<Fault> next_commit = Fault::kNone;
  std::atomic<bool> frozen = false;

 private:
  static sockaddr* Generic(sockaddr_in& address) { return reinterpret_cast<sockaddr*>(&address); }

  void Relay(Descriptor client) {
    const Descriptor server(socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0));
    if (connect(server.get(), Generic(server_), sizeof server_) != 0) return;
    std::array<pollfd, 2> ends = {{{client.get(), POLLIN}, {server.get(), POLLIN}}};
    std::array<char, 65536> buffer{};
    std::string commit;  // how a Bind message names the prepared COMMIT
    for (Fault fault = Fault::kNone; poll(ends.data(), 2, -1) > 0;) {
      const int from = ends[0].revents != 0 ? 0 : 1;
      const ssize_t size = read(ends[from].fd, buffer.data(), buffer.size());
      if (size <= 0) return;
      const std::string_view bytes(buffer.data(), size);
      if (bytes.contains("COMMIT")) {
        if (fault == Fault::kLoseAnswer) return;
        // A Parse message: its type and length, then the name.
        if (from == 0) commit = '\0' + std::string(bytes.substr(5, bytes.find("COMMIT") - 5));
      } else if (from == 0 && !commit.empty() && bytes.contains(commit)) {
        fault = next_commit.exchange(Fault::kNone);
        if (fault == Fault::kLoseCommit) return;
        if (fault == Fault::kFreeze) frozen = true;
        frozen.wait(true);
      }
      if (send(ends[1 - from].fd, buffer.data(), size, MSG_NOSIGNAL) != size) return;
    }
  }

  std::string url_;
  sockaddr_in server_{.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
  Descriptor listener_{socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0)};
  std::vector<std::jthread> relays_;
  std::jthread acceptor_;
};
using Fault = CommitProxy::Fault;

TEST_F(LogTest, ACommitThatIsLostOrUnansweredLeavesOneEntryAfterTheRetry) {
  CommitProxy proxy(site.url);
  Instance two(site, {.ra_id = "ra-2"}, proxy.url());
  for (const Fault fault : {Fault::kLoseCommit, Fault::kLoseAnswer}) {
    const Submission submission = two.Signed();
    proxy.next_commit = fault;
    EXPECT_TRUE(Fails(two.log.Submit({submission}), ErrorKind::kUnavailable, ""));
    EXPECT_EQ(two.Size(), fault == Fault::kLoseAnswer ? 2 : 0);
    EXPECT_EQ(two.Seal(submission).duplicate, fault == Fault::kLoseAnswer);
  }
  EXPECT_EQ(one.Audited(), 2);
}

TEST_F(LogTest, ARotationThatIsLostOrUnansweredLeavesTheRightKeyInUse) {
  CommitProxy proxy(site.url);
  Instance two(site, {.ra_id = "ra-2"}, proxy.url());
  for (const Fault fault : {Fault::kLoseCommit, Fault::kLoseAnswer}) {
    proxy.next_commit = fault;
    EXPECT_FALSE(two.log.RotateKeys());
    EXPECT_EQ(Must(two.log.CurrentKeys())->tree_version(), fault == Fault::kLoseAnswer ? 2 : 1);
    two.SealMany(1);
  }
  EXPECT_EQ(one.Audited(), 3);
}

TEST_F(LogTest, AFrozenSequencerLosesItsTurnAndCannotCommitLater) {
  CommitProxy proxy(site.url);
  Instance two(site, {.ra_id = "ra-2", .sequencer_timeout = 1s}, proxy.url());
  const Submission submission = two.Signed();
  proxy.next_commit = Fault::kFreeze;
  auto late = std::async([&] { return two.log.Submit({submission}); });
  ASSERT_TRUE(Eventually([&] { return proxy.frozen.load(); }));

  const Result<Receipts> meanwhile = one.log.Submit({one.Signed()});
  proxy.frozen = false;
  proxy.frozen.notify_all();
  EXPECT_EQ(Must(Must(meanwhile).at(0)).sequence_number, 0);
  EXPECT_TRUE(Fails(late.get(), ErrorKind::kUnavailable, ""));
  EXPECT_EQ(two.Seal(submission).sequence_number, 1);
  EXPECT_EQ(one.Audited(), 2);
}

TEST_F(LogTest, AFullDiskGivesNoReceiptAndShowsInReadiness) {
  one.SealMany(3);
  site.Tamper(
      "CREATE FUNCTION full_disk() RETURNS trigger LANGUAGE plpgsql AS "
      "$$ BEGIN RAISE disk_full; END $$; "
      "CREATE TRIGGER full_disk BEFORE INSERT ON tlog_heads EXECUTE FUNCTION full_disk()");
  const Submission submission = one.Signed();
  const Result<Receipts> failed = one.log.Submit({submission});
  EXPECT_TRUE(!failed && failed.error().transient());
  EXPECT_TRUE(Fails(one.log.Ready(), ErrorKind::kUnavailable, "appends fail"));
  EXPECT_EQ(one.Size(), 3);

  site.Tamper("DROP TRIGGER full_disk ON tlog_heads");
  EXPECT_EQ(one.Seal(submission).sequence_number, 3);
  EXPECT_EQ(one.Audited(), 4);
}

TEST_F(LogTest, AHeadFileThatCannotBeWrittenShowsInReadiness) {
  const std::filesystem::path folder = site.dir.path() / "state";
  std::filesystem::create_directory(folder);
  Instance two(site, {.head_file = folder / "head"});
  std::filesystem::remove_all(folder);
  two.SealMany(1);
  EXPECT_FALSE(two.log.Ready());
  std::filesystem::create_directory(folder);
  EXPECT_TRUE(two.log.Ready());
  EXPECT_EQ(Must(ParseJson(Must(ReadFile(folder / "head")))), two.Get("/v1/log/sth"));
}

TEST_F(LogTest, SealedRowsRefuseEveryChange) {
  one.SealMany(1);
  for (const char* sql :
       {"UPDATE tlog_entries SET leaf = ''", "DELETE FROM tlog_entries", "TRUNCATE tlog_entries",
        "DELETE FROM tlog_entries_0", "TRUNCATE tlog_hashes_0",
        "UPDATE tlog_hashes SET hashes = ''", "DELETE FROM tlog_heads",
        "UPDATE tlog_key_sets SET document = ''", "DELETE FROM tlog_producer_keys",
        "UPDATE tlog_producers SET registrar_id = ''"}) {
    EXPECT_TRUE(Fails(one.database.Query(sql), ErrorKind::kInternal, "is sealed")) << sql;
  }
}

TEST_F(LogTest, DamagedHashesAreNeverSigned) {
  one.SealMany(3);
  site.Tamper("UPDATE tlog_hashes SET hashes = sha256('x') WHERE sequence_number = 2");
  Instance two(site);
  EXPECT_TRUE(Fails(two.log.Submit({two.Signed()}), ErrorKind::kUnavailable, "stored hashes"));
}

void ExpectHalted(Instance& instance, const Submission& submission) {
  const auto halted = [](const auto& result) {
    return Fails(result, ErrorKind::kUnavailable, "restored");
  };
  EXPECT_TRUE(halted(instance.log.Submit({submission})));
  EXPECT_TRUE(halted(instance.log.Ready()));
  EXPECT_TRUE(halted(instance.log.RotateKeys()));
  EXPECT_TRUE(halted(instance.log.CurrentKeys()));
  EXPECT_TRUE(halted(instance.log.SignNotice("kind", Json::object())));
  EXPECT_TRUE(halted(instance.log.reader().CurrentHead()));
  EXPECT_EQ(instance.Get("/admin/log")["problem"]["error"], "DATABASE_RESTORED");
}

TEST_F(LogTest, NothingIsSignedOnADatabaseFromAnOlderBackup) {
  one.SealMany(3);
  const std::string backup = site.Backup();
  one.SealMany(1);
  // An instance that never saw the lost head cannot know. What it adds must not reassure others,
  // and their finding stops it.
  Instance unaware(site, {.ra_id = "unaware"}, backup);
  unaware.SealMany(2);
  const Submission late = unaware.Signed();
  Instance restored(site, {}, backup);
  ExpectHalted(restored, one.Signed());
  ExpectHalted(unaware, late);
  Instance newcomer(site, {.ra_id = "newcomer"}, backup);
  ExpectHalted(newcomer, late);

  const Site empty;
  EXPECT_TRUE(Fails(Instance(site, {}, empty.url, false).log.Initialize(), ErrorKind::kUnavailable,
                    "restored"));
  EXPECT_EQ(empty.Count("SELECT count(*) FROM certs_keys"), 0);
}

TEST_F(LogTest, ARestoreUnderARunningInstanceStopsItToo) {
  one.SealMany(3);
  one.SealMany(1);
  const Submission submission = one.Signed();
  site.Tamper(
      "DELETE FROM tlog_heads WHERE tree_size > 3; DELETE FROM tlog_hashes WHERE "
      "sequence_number > 2; DELETE FROM tlog_entries WHERE sequence_number > 2");
  ExpectHalted(one, submission);
}

TEST(Log, AReplicaServesOnlyHeadsThatItCanProveAndNoneWhenFarBehind) {
  const test::Testnet testnet({"--no-ansd"});  // a small cluster, quick to copy
  Site site(testnet);
  Instance primary(site);
  const test::Replica replica(site.url);
  db::Database standby({.url = replica.url()});
  const std::unique_ptr<Log> patient = primary.log.OnReplica(standby, 1h);
  const std::unique_ptr<Log> strict = primary.log.OnReplica(standby, 100ms);
  const auto reaches = [](Log& log, std::int64_t size) {
    return Eventually([&] {
      const Result<HeadPtr> head = log.reader().CurrentHead();
      return head && (*head)->tree_size == size;
    });
  };
  http::Router router;
  AddPublicRoutes(router, *patient);
  const auto server = Must(http::Server::Start({}, router));
  const auto audited = [&] {
    const AuditReport report =
        Must(Audit(primary.client, {.url = "http://127.0.0.1:" + std::to_string(server->port())}));
    EXPECT_FALSE(report.finding);
    return report.head->tree_size;
  };

  primary.SealMany(3);
  ASSERT_TRUE(reaches(*patient, 3));
  Must(standby.Query("SELECT pg_wal_replay_pause()"));
  ASSERT_TRUE(Eventually([&] {
    return Must(standby.Query("SELECT pg_get_wal_replay_pause_state()"))[0][0].text() == "paused";
  }));
  Must(primary.log.RotateKeys());
  primary.SealMany(2);
  EXPECT_EQ(audited(), 3);
  EXPECT_TRUE(Eventually([&] {
    return bool{Fails(strict->CurrentKeys(), ErrorKind::kUnavailable, "behind the log")};
  }));

  Must(standby.Query("SELECT pg_wal_replay_resume()"));
  EXPECT_TRUE(reaches(*strict, 6));
  EXPECT_TRUE(reaches(*patient, 6));
  EXPECT_EQ(audited(), 6);
}

class AuditTest : public LogTest {
 protected:
  Result<AuditReport> Run(Instance& instance) {
    return Audit(instance.client, {.url = instance.url + "/", .state_file = state});
  }
  void ExpectFinding(Instance& instance, const std::string& code, const Json& index) {
    const std::string before = Must(ReadFile(state));
    Json report = Must(Run(instance)).ToJson();
    EXPECT_EQ(report["error"], code) << report;
    EXPECT_EQ(report["first_bad_index"], index) << report;
    EXPECT_EQ(Must(ReadFile(state)), before);
  }
  std::filesystem::path state = site.dir.path() / "audit.json";
};

TEST_F(AuditTest, NamesTheFirstEntryThatWasChangedOrDropped) {
  one.SealMany(260);
  ASSERT_FALSE(Must(Run(one)).finding);
  const auto swap_in = [](int number) {
    const std::string leaf = "(SELECT leaf FROM tlog_entries WHERE sequence_number = 0)";
    return "UPDATE tlog_entries SET leaf = " + leaf +
           " WHERE sequence_number = " + std::to_string(number) +
           "; UPDATE tlog_hashes SET hashes = sha256('\\x00'::bytea || " + leaf +
           ") WHERE sequence_number = " + std::to_string(number);
  };
  // Each step damages an earlier place than the last.
  const struct {
    std::string sql, code;
    int index;
  } steps[] = {
      {"DELETE FROM tlog_entries WHERE sequence_number = 259", "MISSING_ENTRY", 259},
      {"UPDATE tlog_entries SET leaf = leaf || ' ' WHERE sequence_number = 257", "BAD_ENTRY", 257},
      {"DELETE FROM tlog_entries WHERE sequence_number = 256", "MISSING_ENTRY", 256},
      {swap_in(20), "BAD_ENTRY", 20},
      {"DELETE FROM tlog_hashes WHERE sequence_number = 9", "MISSING_ENTRY", 9},
      {"UPDATE tlog_entries SET leaf = overlay(leaf PLACING 'x' FROM position('Bot' IN leaf)) "
       "WHERE "
       "sequence_number = 3; UPDATE tlog_hashes h SET hashes = overlay(hashes PLACING (SELECT "
       "sha256('\\x00'::bytea || leaf) FROM tlog_entries WHERE sequence_number = 3) FROM 1) WHERE "
       "sequence_number = 3",
       "BAD_ENTRY", 3},
  };
  for (const auto& [sql, code, index] : steps) {
    site.Tamper(sql);
    ExpectFinding(one, code, index);
  }
}

TEST_F(AuditTest, CatchesAForkAndAnotherLog) {
  one.SealMany(3);
  Instance fork(site, {.ra_id = "fork"}, site.Backup());
  one.SealMany(2);
  ASSERT_FALSE(Must(Run(one)).finding);
  ExpectFinding(fork, "FORK", 3);
  fork.SealMany(2);
  ExpectFinding(fork, "FORK", nullptr);
  fork.SealMany(2);
  ExpectFinding(fork, "FORK", nullptr);

  Site elsewhere;
  Instance impostor(elsewhere);
  ExpectFinding(impostor, "UNTRUSTED_KEYS", nullptr);

  Must(one.log.RotateKeys());
  const AuditReport report = Must(Run(one));
  EXPECT_FALSE(report.finding);
  EXPECT_EQ(report.saved_head->tree_size, 5);

  site.Tamper("UPDATE tlog_heads SET previous_size = 0");
  Instance altered(site);
  ExpectFinding(altered, "BAD_HEAD", nullptr);
  one.server->Stop(0s);
  EXPECT_TRUE(Fails(Run(one), ErrorKind::kUnavailable, ""));
}

}  // namespace
}  // namespace ans::tlog
