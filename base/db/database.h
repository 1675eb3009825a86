#pragma once
#include <functional>
#include <initializer_list>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <type_traits>

#include "base/db/value.h"
#include "base/result.h"

namespace ans::db {

using Params = std::initializer_list<Param>;

// The statements of one Database::Transact or Database::Read. Each SQL text is prepared once per
// connection, so values belong in `params`, never in the text. A statement that fails unwinds to
// Transact or Read, which returns the error: callers need no checks of their own.
class Tx {
 public:
  virtual ~Tx() = default;

  virtual Rows Query(std::string_view sql, Params params = {}) = 0;
  // Returns how many rows were changed.
  virtual std::int64_t Exec(std::string_view sql, Params params = {}) = 0;
  // Exec for a statement whose result is not needed. In a transaction it travels with the next
  // statement or the commit, which saves a round trip, and fails there.
  virtual void Send(std::string_view sql, Params params = {}) = 0;
  // Several statements, unprepared.
  virtual void Script(std::string_view sql) = 0;
  // Runs once the commit is known to have happened, outside the transaction.
  virtual void AfterCommit(std::function<void()> action) = 0;

  // The first row, if there is one.
  std::optional<Row> Find(std::string_view sql, Params params = {});
  // The first row; none is a fault of ours.
  Row One(std::string_view sql, Params params = {});
  // Reaches every Listener on commit.
  void Notify(std::string_view channel, std::string_view payload = "");
  // Excludes other transactions that lock the same name, until this one ends.
  void Lock(std::string_view name);
  // Fails the transaction from a callback that has no result to return.
  [[noreturn]] static void Abort(Error error);
};

struct DatabaseOptions {
  std::string url;
  int max_connections = 16;
  Duration statement_timeout = 30s;
};

// A pool of PostgreSQL connections, opened on demand and replaced when broken. Thread-safe.
class Database {
 public:
  explicit Database(DatabaseOptions options);
  ~Database();

  // Runs `work`, a `Result<T>(Tx&)`, at READ COMMITTED, and commits if it succeeds. After a
  // deadlock or a stale connection `work` runs again, so it must change nothing outside the
  // database. It must not wait (base/async/fiber.h) or start another transaction.
  // An outage is kUnavailable, and if it struck during the commit, the work may have been saved.
  // A broken unique constraint is kConflict.
  template <typename Work>
  auto Transact(Work&& work) {
    return Run(true, work);
  }

  // The same without BEGIN and COMMIT: each statement stands alone, with its own snapshot.
  template <typename Work>
  auto Read(Work&& work) {
    return Run(false, work);
  }

  // One statement on its own.
  Result<Rows> Query(std::string_view sql, Params params = {});

  [[nodiscard]] const DatabaseOptions& options() const;

 private:
  template <typename Work, typename R = std::invoke_result_t<Work&, Tx&>>
  R Run(bool transaction, Work& work) {
    R result = Failure(Error{});
    Status status = Execute(transaction, [&](Tx& tx) -> Status {
      result = work(tx);
      return result ? Status() : Status(Failure(result.error()));
    });
    if (!status) return Failure(std::move(status).error());
    return result;
  }
  Status Execute(bool transaction, const std::function<Status(Tx&)>& work);

  class Pool;
  std::unique_ptr<Pool> pool_;
};

}  // namespace ans::db
