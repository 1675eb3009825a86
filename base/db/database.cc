#include "base/db/database.h"

#include <condition_variable>
#include <mutex>
#include <vector>

#include "base/db/connection.h"
#include "base/telemetry/metrics.h"

namespace ans::db {
namespace {

constexpr int kMaxAttempts = 5;
constexpr auto kLongestWaitForConnection = 10s;
constexpr metrics::Metric kOutages{"ans_database_failures_total",
                                   "Transactions that failed because the database was unavailable"};

class Session final : public Tx {
 public:
  Session(Connection& connection, bool transaction)
      : connection_(connection), transaction_(transaction) {
    if (transaction) connection.Defer("BEGIN", {});
  }

  Rows Query(std::string_view sql, Params params) override {
    const auto set = Execute(sql, params);
    Rows rows;
    rows.reserve(set->size());
    for (std::size_t i = 0; i < set->size(); ++i) rows.emplace_back(set, i);
    return rows;
  }
  std::int64_t Exec(std::string_view sql, Params params) override {
    return Execute(sql, params)->changed();
  }
  void Send(std::string_view sql, Params params) override {
    // The first is sent at once, so that a stale connection shows before the commit.
    if (transaction_ && begun_ && deferred_ < kMostDeferred) {
      ++deferred_;
      connection_.Defer(sql, params);
    } else {
      Execute(sql, params);
    }
  }
  void Script(std::string_view sql) override {
    begun_ = true;
    connection_.Script(sql);
  }
  void AfterCommit(std::function<void()> action) override { actions.push_back(std::move(action)); }

  void End(bool commit) {
    if (!commit || !begun_) connection_.DropDeferred();
    if (transaction_ && begun_) Execute(commit ? "COMMIT" : "ROLLBACK", {});
  }

  std::vector<std::function<void()>> actions;

 private:
  static constexpr int kMostDeferred = 100;

  std::shared_ptr<const ResultSet> Execute(std::string_view sql, Params params) {
    begun_ = true;
    deferred_ = 0;
    return connection_.Execute(sql, params);
  }

  Connection& connection_;
  bool transaction_;
  bool begun_ = false;
  int deferred_ = 0;
};

}  // namespace

std::optional<Row> Tx::Find(std::string_view sql, Params params) {
  Rows rows = Query(sql, params);
  if (rows.empty()) return std::nullopt;
  return std::move(rows.front());
}

Row Tx::One(std::string_view sql, Params params) {
  auto row = Find(sql, params);
  if (!row) Throw(Internal("database: no row for " + std::string(sql)));
  return *std::move(row);
}

void Tx::Notify(std::string_view channel, std::string_view payload) {
  Send("SELECT pg_notify($1, $2)", {channel, payload});
}

void Tx::Lock(std::string_view name) {
  Exec("SELECT pg_advisory_xact_lock(hashtextextended($1, 0))", {name});
}

void Tx::Abort(Error error) { throw Fault{std::move(error)}; }

class Database::Pool {
 public:
  explicit Pool(DatabaseOptions options) : options_(std::move(options)) {}

  [[nodiscard]] const DatabaseOptions& options() const { return options_; }

  // One of the pool's places. Its connection is closed unless it is known to be clean.
  class Lease {
   public:
    explicit Lease(Pool& pool) : pool_(pool) {
      std::unique_lock lock(pool.mutex_);
      if (!pool.freed_.wait_for(lock, kLongestWaitForConnection,
                                [&] { return pool.leased_ < pool.options_.max_connections; })) {
        Throw(Unavailable("every database connection is busy"));
      }
      ++pool.leased_;
      if (pool.idle_.empty()) return;
      connection_ = std::move(pool.idle_.back());
      pool.idle_.pop_back();
    }
    Lease(const Lease&) = delete;
    Lease& operator=(const Lease&) = delete;
    ~Lease() {
      const std::lock_guard lock(pool_.mutex_);
      if (clean_) pool_.idle_.push_back(std::move(connection_));
      --pool_.leased_;
      pool_.freed_.notify_one();
    }

    Connection& connection() {
      if (!connection_) connection_ = Connection::Open(pool_.options_);
      return *connection_;
    }
    void MarkClean() { clean_ = true; }

   private:
    Pool& pool_;
    std::unique_ptr<Connection> connection_;
    bool clean_ = false;
  };

  // When one connection breaks, the idle ones have most likely broken too.
  void DropIdle() {
    const std::lock_guard lock(mutex_);
    idle_.clear();
  }

  // One try. Sets `may_retry` while a failure would leave nothing behind.
  Status Attempt(bool transaction, const std::function<Status(Tx&)>& work, bool& may_retry,
                 std::vector<std::function<void()>>& actions) {
    Lease lease(*this);
    Connection& connection = lease.connection();
    may_retry = true;
    Session session(connection, transaction);
    Status status;
    try {
      status = work(session);
      may_retry = false;
      session.End(status.has_value());
    } catch (const Fault& fault) {
      if (fault.cause == Fault::Cause::kConnection) throw;
      // The server has refused a statement, and with it the commit.
      may_retry = true;
      session.End(false);
      lease.MarkClean();
      throw;
    }
    lease.MarkClean();
    if (status) actions = std::move(session.actions);
    return status;
  }

 private:
  DatabaseOptions options_;
  std::mutex mutex_;
  std::condition_variable freed_;
  std::vector<std::unique_ptr<Connection>> idle_;
  int leased_ = 0;
};

Database::Database(DatabaseOptions options) : pool_(std::make_unique<Pool>(std::move(options))) {}
Database::~Database() = default;

const DatabaseOptions& Database::options() const { return pool_->options(); }

Result<Rows> Database::Query(std::string_view sql, Params params) {
  return Read([&](Tx& tx) -> Result<Rows> { return tx.Query(sql, params); });
}

Status Database::Execute(bool transaction, const std::function<Status(Tx&)>& work) {
  std::vector<std::function<void()>> actions;
  for (int attempt = 1;; ++attempt) {
    bool may_retry = false;
    try {
      ANS_TRY(pool_->Attempt(transaction, work, may_retry, actions));
      break;
    } catch (const Fault& fault) {
      if (fault.cause == Fault::Cause::kConnection) pool_->DropIdle();
      if (may_retry && fault.cause != Fault::Cause::kStatement && attempt < kMaxAttempts) continue;
      if (fault.error.kind == ErrorKind::kUnavailable) metrics::Count(kOutages);
      return Failure(fault.error);
    }
  }
  for (const auto& action : actions) action();
  return {};
}

}  // namespace ans::db
