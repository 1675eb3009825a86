#include "base/db/database.h"

#include <postgresql/libpq-fe.h>
#include <atomic>
#include <thread>

#include "base/async/fiber.h"
#include "base/db/listener.h"
#include "base/db/migrate.h"
#include "base/jobs/queue.h"
#include "base/jobs/worker.h"
#include "base/openssl.h"
#include "tests/support/clock.h"
#include "tests/support/expect.h"
#include "tests/support/testnet.h"

namespace ans {
namespace {

using namespace std::string_literals;
using test::Eventually;
using test::Fails;
using test::Must;
using test::Testnet;

class Postgres : public testing::Test {
 protected:
  std::int64_t Count(const std::string& table) {
    return Must(database_.Query("SELECT count(*) FROM " + table))[0][0].integer();
  }
  void Enqueue(const std::string& key, Duration delay = 0s) {
    Must(database_.Transact([&](db::Tx& tx) -> Status {
      jobs::Enqueue(tx, "test", key, clock_.Now() + delay);
      return {};
    }));
  }
  std::unique_ptr<jobs::Worker> StartWorker(jobs::Handler handler) {
    auto worker = std::make_unique<jobs::Worker>(database_, listener_, clock_);
    worker->Handle("test", std::move(handler));
    worker->Start();
    return worker;
  }
  bool Drained() {
    return Eventually([&] { return Count("base_jobs") == 0; });
  }

  std::string url_ = Testnet::Shared().NewDatabase();
  db::Database database_{{.url = url_}};
  db::Listener listener_{url_};
  test::JumpingClock clock_;
};

TEST(Param, AnArrayEscapesEveryQuoteAndBackslash) {
  const auto array = [](const std::vector<std::string>& texts) {
    return db::Param(texts).text().value_or("");
  };
  EXPECT_EQ(array({"", R"(\"a""\\)"}), R"({"","\\\"a\"\"\\\\"})");
  EXPECT_EQ(array({std::string(4'000'000, '"')}).size(), 8'000'004);
}

TEST_F(Postgres, ValuesComeBackAsTheyWent) {
  const std::string text = R"('; DROP TABLE x; -- "\ {a,b} é)";
  const std::string bytes = "a\0\xff\\"s;
  const Time time = FromUnixSeconds(1767323045) + 120us;
  const db::Row row = Must(database_.Query(
      "SELECT $1::text AS t, $2::bytea, $3::timestamptz, $4::bool, $5::text, ($6::text[])[2], "
      "($7::bytea[])[1]",
      {text, db::Bytes{bytes}, time, true, std::optional<std::string>(),
       std::vector<std::string>{"NULL", text}, std::vector<db::Bytes>{{bytes}}}))[0];
  EXPECT_EQ(row["t"].text(), text);
  EXPECT_EQ(row[1].bytes(), bytes);
  EXPECT_EQ(row[2].time(), time);
  EXPECT_TRUE(row[3].boolean());
  EXPECT_TRUE(row[4].null());
  EXPECT_EQ(row[5].text(), text);
  EXPECT_EQ(row[6].bytes(), bytes);
  EXPECT_TRUE(Fails(database_.Query("SELECT $1::text", {"a\0b"s}), ErrorKind::kInvalid, "NUL"));
  EXPECT_TRUE(Fails(database_.Query("SELECT $1::text", {"\xff"}), ErrorKind::kInvalid, "UTF-8"));
}

TEST_F(Postgres, AFailedTransactionLeavesNothing) {
  Must(database_.Query("CREATE TABLE t (n int PRIMARY KEY)"));
  int commits = 0;
  const auto insert = [&](int second, bool refuse) {
    return database_.Transact([&](db::Tx& tx) -> Status {
      tx.AfterCommit([&] { ++commits; });
      tx.Exec("INSERT INTO t VALUES (1)");
      tx.Exec("INSERT INTO t VALUES ($1)", {second});
      return refuse ? Status(Invalid("no")) : Status();
    });
  };
  EXPECT_TRUE(Fails(insert(1, false), ErrorKind::kConflict, "t_pkey"));
  EXPECT_FALSE(insert(2, true));
  EXPECT_EQ(Count("t") + commits, 0);
  Must(insert(2, false));
  EXPECT_EQ(Count("t"), 2);
  EXPECT_EQ(commits, 1);
}

TEST_F(Postgres, ADeadlockIsRetried) {
  std::atomic<int> holding = 0;
  const auto lock = [&](const char* first, const char* second) {
    return [&, first, second] {
      EXPECT_TRUE(database_.Transact([&](db::Tx& tx) -> Status {
        tx.Lock(first);
        ++holding;
        while (holding < 2) tx.Exec("SELECT 1");
        tx.Lock(second);
        return {};
      }));
    };
  };
  async::All({lock("a", "b"), lock("b", "a")});
  EXPECT_EQ(holding, 3);
}

TEST_F(Postgres, AConnectionLostMidwayNeverCommitsHalf) {
  Must(database_.Query("CREATE TABLE t (attempt int)"));
  int attempt = 0;
  Must(database_.Transact([&](db::Tx& tx) -> Status {
    tx.Exec("INSERT INTO t VALUES ($1)", {++attempt});
    if (attempt == 1) tx.Exec("SELECT pg_terminate_backend(pg_backend_pid())");
    tx.Exec("INSERT INTO t VALUES ($1)", {attempt});
    return {};
  }));
  EXPECT_EQ(Count("t"), 2);
  EXPECT_EQ(Count("t WHERE attempt = 2"), 2);
}

TEST_F(Postgres, PoolAndListenerSurviveARestart) {
  std::atomic<int> resumed = 0;
  std::atomic<int> heard = 0;
  const auto subscription = listener_.Subscribe(
      "news", [&](std::string_view text) { ++(text.empty() ? resumed : heard); });
  ASSERT_TRUE(Eventually([&] { return listener_.connected(); }));
  EXPECT_EQ(Count("base_jobs"), 0);

  Testnet::Shared().Control("stop", "postgres");
  Testnet::Shared().Control("start", "postgres");
  EXPECT_EQ(Count("base_jobs"), 0) << "the first use of a stale connection";
  ASSERT_TRUE(Eventually([&] { return resumed == 2; }));
  Must(database_.Query("NOTIFY news, 'hello'"));
  EXPECT_TRUE(Eventually([&] { return heard == 1; }));

  Testnet::Shared().Control("stop", "postgres");
  EXPECT_TRUE(Fails(database_.Query("SELECT 1"), ErrorKind::kUnavailable, "database"));
  EXPECT_TRUE(Eventually([&] { return !listener_.connected(); }));
  Testnet::Shared().Control("start", "postgres");
}

TEST(DatabaseUrl, AMalformedOneIsNotRepeated) {
  const auto result = db::Database({.url = "postgres//me:hunter2@[x"}).Query("SELECT 1");
  ASSERT_TRUE(Fails(result, ErrorKind::kInvalid, "database URL"));
  EXPECT_FALSE(result.error().message.contains("hunter2"));
}

TEST_F(Postgres, MigrationsApplyOnceAndAreNeverEditedOrUndone) {
  std::array<EmbeddedFile, 2> files{
      {{"0001_a.sql", "CREATE TABLE a ()"}, {"0002_b.sql", "CREATE TABLE b (); oops"}}};
  const auto schemas = [&](std::size_t count) {
    return std::vector<db::Schema>{{"base", base::MigrationFiles()},
                                   {"test", std::span(files).first(count)}};
  };
  EXPECT_FALSE(db::Migrate(database_, schemas(2)));
  EXPECT_TRUE(Fails(db::CheckSchema(database_, schemas(2)), ErrorKind::kConflict, "test/0001_a"));
  files[1].content = "CREATE TABLE b ()";
  EXPECT_EQ(Must(db::Migrate(database_, schemas(2))), 2);
  EXPECT_EQ(Must(db::Migrate(database_, schemas(2))), 0);
  EXPECT_TRUE(Fails(db::CheckSchema(database_, schemas(1)), ErrorKind::kConflict, "newer"));
  files[0].content = "CREATE TABLE c ()";
  EXPECT_TRUE(Fails(db::Migrate(database_, schemas(2)), ErrorKind::kConflict, "different"));
}

TEST_F(Postgres, SentStatementsRunInOrderAndAFailedOneTakesAllBack) {
  Must(database_.Query("CREATE TABLE sent (n int PRIMARY KEY)"));
  const auto send = [&](int first, int last, int extra) {
    return database_.Transact([&](db::Tx& tx) -> Result<std::int64_t> {
      for (int n = first; n <= last; ++n) tx.Send("INSERT INTO sent VALUES ($1)", {n});
      const std::int64_t seen = tx.One("SELECT count(*) AS n FROM sent")["n"].integer();
      tx.Send("INSERT INTO sent VALUES ($1)", {extra});
      return seen;
    });
  };
  EXPECT_EQ(Must(send(1, 250, 251)), 250);
  EXPECT_TRUE(Fails(send(-3, 2, 300), ErrorKind::kConflict, "exists already"));
  EXPECT_TRUE(Fails(send(-3, -1, 251), ErrorKind::kConflict, "exists already"));
  EXPECT_FALSE(database_.Transact([](db::Tx& tx) -> Status {
    for (const int n : {-1, -2}) tx.Send("INSERT INTO sent VALUES ($1)", {n});
    return Invalid("changed its mind");
  }));
  EXPECT_EQ(Must(send(0, 0, 252)), 252);
  EXPECT_EQ(Count("sent"), 253);
}

TEST_F(Postgres, AFailureAmongLargeSentStatementsUndoesThemAll) {
  Must(database_.Query("CREATE TABLE large (n int PRIMARY KEY, t text)"));
  const auto send = [&](const std::vector<int>& numbers) {
    return database_.Transact([&](db::Tx& tx) -> Status {
      for (const int n : numbers) {
        tx.Send("INSERT INTO large VALUES ($1, $2)", {n, std::string(5000, 'x')});
      }
      return {};
    });
  };
  EXPECT_TRUE(Fails(send({1, 2, 2, 3, 4}), ErrorKind::kConflict, "exists already"));
  EXPECT_EQ(Count("large"), 0);
  Must(send({1, 2, 3, 4}));
  EXPECT_EQ(Count("large"), 4);
}

TEST_F(Postgres, ASessionThatStallsWithinAStatementLosesItsLocks) {
  // Without the sync, the server waits for more and counts the session as active.
  const Owned<PGconn, PQfinish> frozen(PQconnectdb(database_.options().url.c_str()));
  ASSERT_EQ(PQenterPipelineMode(frozen.get()), 1);
  PQsendQueryParams(frozen.get(), "SELECT pg_advisory_xact_lock(hashtextextended('held', 0))", 0,
                    nullptr, nullptr, nullptr, nullptr, 0);
  PQsendFlushRequest(frozen.get());
  PQflush(frozen.get());
  const Owned<PGresult, PQclear> locked(PQgetResult(frozen.get()));
  ASSERT_EQ(PQresultStatus(locked.get()), PGRES_TUPLES_OK);

  const auto worker = StartWorker([](const jobs::Job&) { return jobs::kDone; });
  const auto wait = [&] {
    EXPECT_TRUE(database_.Transact([](db::Tx& tx) -> Status {
      tx.Lock("held");
      return {};
    }));
  };
  // More than there are connections, or threads for fibers.
  async::All(std::vector<std::function<void()>>(64 + std::thread::hardware_concurrency(), wait));
}

TEST_F(Postgres, TwoWorkersRunEachJobOnce) {
  std::atomic<int> runs = 0;
  const auto handler = [&](const jobs::Job&) {
    ++runs;
    return jobs::kDone;
  };
  const auto one = StartWorker(handler);
  const auto other = StartWorker(handler);
  for (int i = 0; i < 200; ++i) Enqueue(std::to_string(i));
  ASSERT_TRUE(Drained());
  EXPECT_EQ(runs, 200);
}

TEST_F(Postgres, AJobAskedForWhileItRunsRunsOnceMore) {
  std::atomic<int> runs = 0;
  async::Event release;
  const auto worker = StartWorker([&](const jobs::Job&) {
    ++runs;
    release.WaitFor(1h);
    return jobs::kDone;
  });
  Enqueue("a");
  ASSERT_TRUE(Eventually([&] { return runs == 1; }));
  Enqueue("a");
  Enqueue("a");
  release.Set();
  ASSERT_TRUE(Drained());
  EXPECT_EQ(runs, 2);
}

TEST_F(Postgres, AFailingJobShowsWhyAndWaitsAsAsked) {
  const auto worker = StartWorker([&](const jobs::Job& job) -> Result<jobs::Next> {
    if (job.failures == 2) return jobs::kDone;
    if (job.failures == 0) throw std::runtime_error("first");
    return Failure(Error{ErrorKind::kRateLimited, "SLOW_DOWN", "second", 1h});
  });
  Enqueue("a");
  ASSERT_TRUE(Eventually([&] { return Count("base_jobs WHERE last_error = 'second'") == 1; }));
  EXPECT_EQ(Count("base_jobs WHERE run_at > now() + interval '59 minutes'"), 1);
  clock_.Advance(1h);
  worker->Wake();
  EXPECT_TRUE(Drained());
}

TEST_F(Postgres, TheJobOfADeadWorkerIsTakenOverOnlyAfterItsLease) {
  Enqueue("held");
  Must(database_.Query("UPDATE base_jobs SET leased_by = 'dead', leased_until = 'infinity'"));
  const auto worker = StartWorker([](const jobs::Job&) { return jobs::kDone; });
  Enqueue("free");
  ASSERT_TRUE(Eventually([&] { return Count("base_jobs WHERE key = 'free'") == 0; }));
  EXPECT_EQ(Must(database_.Query("UPDATE base_jobs SET leased_until = now() RETURNING 1")).size(),
            1);
  EXPECT_TRUE(Drained());
}

TEST_F(Postgres, JobsPlannedByAClockThatWasAheadAreNotWaitedFor) {
  std::atomic<int> runs = 0;
  const auto hourly = [&](const jobs::Job&) -> Result<jobs::Next> {
    ++runs;
    return jobs::Next(clock_.Now() + 1h);
  };
  const auto rest = [&](int count) {
    return Eventually(
        [&] { return runs == count && Count("base_jobs WHERE leased_by > ''") == 0; });
  };
  Enqueue("deadline", 72h);
  clock_.Advance(48h);
  auto worker = StartWorker(hourly);
  Enqueue("repeating");
  ASSERT_TRUE(rest(1));
  worker.reset();  // so that no worker sees the clock go back
  Must(database_.Transact([&](db::Tx& tx) -> Status {
    jobs::Enqueue(tx, "test", "unclaimed", clock_.Now(), clock_.Now());
    return {};
  }));
  clock_.Advance(-48h);
  worker = StartWorker(hourly);
  EXPECT_TRUE(rest(3));
  EXPECT_EQ(Count("base_jobs WHERE run_at > now() + interval '2 hours'"), 1) << "the deadline";
  clock_.Advance(-10min);
  EXPECT_TRUE(rest(5));
}

TEST_F(Postgres, ARetryKeepsItsPauseWhenTheClockGoesBack) {
  clock_.Advance(48h);
  const auto worker = StartWorker([&](const jobs::Job&) -> Result<jobs::Next> {
    return Failure(Error{ErrorKind::kRateLimited, "SLOW_DOWN", "later", 1h});
  });
  Enqueue("a");
  ASSERT_TRUE(Eventually([&] { return Count("base_jobs WHERE failures = 1") == 1; }));
  clock_.Advance(-48h);
  EXPECT_TRUE(Eventually([&] {
    return Count("base_jobs WHERE failures = 1 AND run_at - now() BETWEEN '55 min' AND '65 min'") ==
           1;
  }));
}

TEST_F(Postgres, ALeaseFromADatabaseClockThatWasAheadIsCutShort) {
  Enqueue("held");
  Must(database_.Query("UPDATE base_jobs SET leased_by = 'dead', leased_until = now() + '2 days'"));
  const auto worker = StartWorker([](const jobs::Job&) { return jobs::kDone; });
  EXPECT_TRUE(Drained());
}

TEST_F(Postgres, ARunThatOutlivedItsLeaseIsFollowedByAFreshOne) {
  std::atomic<int> runs = 0;
  const auto worker = StartWorker([&](const jobs::Job& job) {
    const auto hold = [&] { return database_.Transact([&](db::Tx& tx) { return job.Hold(tx); }); };
    EXPECT_TRUE(hold());
    if (runs == 0) {
      // As if another worker had taken it over and finished it.
      Must(database_.Query("DELETE FROM base_jobs"));
      EXPECT_TRUE(Fails(hold(), ErrorKind::kUnavailable, "taken this job over"));
    }
    ++runs;
    return jobs::kDone;
  });
  Enqueue("a");
  EXPECT_TRUE(Eventually([&] { return runs == 2; }));
}

TEST_F(Postgres, ARunThatLostItsJobDoesNotGetItBackWithItsWorker) {
  std::atomic<int> runs = 0;
  async::Event second_began;
  async::Event first_looked;
  const auto worker = StartWorker([&](const jobs::Job& job) {
    const auto hold = [&] { return database_.Transact([&](db::Tx& tx) { return job.Hold(tx); }); };
    if (++runs == 1) {
      // As if another worker had taken it over and released it.
      Must(database_.Query("UPDATE base_jobs SET leased_by = NULL, leased_until = '-infinity'"));
      second_began.WaitFor(1h);
      EXPECT_TRUE(Fails(hold(), ErrorKind::kUnavailable, "taken this job over"));
      first_looked.Set();
    } else {
      second_began.Set();
      first_looked.WaitFor(1h);
      EXPECT_TRUE(hold());
    }
    return jobs::kDone;
  });
  Enqueue("a");
  EXPECT_TRUE(Drained());
  EXPECT_GE(runs, 2);
}

TEST_F(Postgres, AJobKeepsItsLeaseForAsLongAsItRuns) {
  async::Event release;
  jobs::Worker worker(database_, listener_, clock_, {.lease = 400ms});
  worker.Handle("test", [&](const jobs::Job&) {
    release.WaitFor(1h);
    return jobs::kDone;
  });
  worker.Start();
  Enqueue("a");
  EXPECT_TRUE(Eventually(
      [&] { return Count("base_jobs WHERE leased_until > run_at + interval '1 s'") == 1; }));
  release.Set();
  EXPECT_TRUE(Drained());
}

}  // namespace
}  // namespace ans
