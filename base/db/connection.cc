#include "base/db/connection.h"

#include <fmt/format.h>
#include <postgresql/libpq-fe.h>

#include <atomic>
#include <list>
#include <map>
#include <pqxx/pqxx>
#include <vector>

#include "base/db/pipeline.h"
#include "base/db/primary.h"
#include "base/db/servers.h"
#include "base/db/watchdog.h"
#include "base/text/strings.h"

namespace ans::db {
namespace {

// Turns the exceptions of libpqxx into Fault.
template <typename Call>
auto Translated(const Call& call) {
  try {
    return call();
  } catch (const pqxx::sql_error& error) {
    ThrowFor(error.sqlstate(), error.what());
  } catch (const pqxx::deadlock_detected& error) {
    ThrowOutage(error.what(), Fault::Cause::kContention);
  } catch (const pqxx::serialization_failure& error) {
    ThrowOutage(error.what(), Fault::Cause::kContention);
  } catch (const pqxx::failure& error) {
    ThrowOutage(error.what(), Fault::Cause::kConnection);
  } catch (const std::logic_error& error) {
    Throw(Internal(std::string("database: ") + error.what()));
  }
}

std::atomic<std::uint64_t> connections_opened = 0;

class PqResult final : public ResultSet {
 public:
  explicit PqResult(const pqxx::result& result) : result_(result) {}
  [[nodiscard]] std::size_t size() const override { return result_.size(); }
  [[nodiscard]] std::int64_t changed() const override {
    return static_cast<std::int64_t>(result_.affected_rows());
  }
  [[nodiscard]] int Column(const char* name) const override {
    return Translated([&] { return static_cast<int>(result_.column_number(name)); });
  }
  [[nodiscard]] Cell At(std::size_t row, int column) const override {
    const pqxx::field field = Translated([&] { return result_.at(row).at(column); });
    return field.is_null() ? Cell(std::nullopt)
                           : Cell(std::string_view(field.c_str(), field.size()));
  }

 private:
  pqxx::result result_;
};

// pqxx::connection, but one that shows its handle.
class OpenConnection final : public pqxx::connection_base {
 public:
  explicit OpenConnection(const std::string& settings)
      : connection_base(policy_), policy_(settings) {
    init();
  }
  OpenConnection(const OpenConnection&) = delete;
  OpenConnection& operator=(const OpenConnection&) = delete;
  ~OpenConnection() { close(); }

  // Null once libpqxx has given the connection up.
  [[nodiscard]] PGconn* handle() const { return is_open() ? policy_.opened : nullptr; }

 private:
  struct Policy final : pqxx::connect_direct {
    using connect_direct::connect_direct;
    PGconn* do_startconnect(PGconn* before) override {
      return opened = connect_direct::do_startconnect(before);
    }
    PGconn* opened = nullptr;
  };
  Policy policy_;
};

class Receiver final : public pqxx::notification_receiver {
 public:
  Receiver(pqxx::connection_base& connection, const std::string& channel,
           std::function<void(const std::string&)> callback)
      : notification_receiver(connection, channel), callback_(std::move(callback)) {}
  void operator()(const std::string& payload, int /*sender*/) override { callback_(payload); }

 private:
  std::function<void(const std::string&)> callback_;
};

class PqConnection final : public Connection {
 public:
  PqConnection(const Servers& servers, std::size_t index, std::unique_ptr<Watch> watch)
      : servers_(servers),
        index_(index),
        watch_(std::move(watch)),
        connection_(servers.settings[index]),
        quiet_(connection_) {
    PGconn* handle = connection_.handle();
    watch_->SetSocket(connection_.sock(), Setting("host", PQhost(handle)) +
                                              Setting("hostaddr", PQhostaddr(handle)) +
                                              Setting("port", PQport(handle)));
    name_ = fmt::format("the server at {}, port {}", PQhost(handle), PQport(handle));
    // A silent reconnection would carry on outside the transaction and without its locks.
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wdeprecated-declarations"
    connection_.inhibit_reactivation(true);
#pragma GCC diagnostic pop
  }
  ~PqConnection() override {
    const Watch::Call call(*watch_);
    receivers_.clear();  // each tells the server
  }

  // From here on, every call also fails if the server is no longer the primary in use.
  void RequirePrimary() {
    const Row row(Script("SELECT pg_is_in_recovery(), current_setting('transaction_read_only')"),
                  0);
    if (row[0].boolean()) Leave("is a read-only standby, not a primary");
    if (row[1].text() == "on") Leave(kMadeReadOnly);
    // A pooler may repeat what a server told it long ago.
    heeds_reports_ = !ReportedReadOnly();
    on_primary_ = true;
  }

  void Defer(std::string_view sql, Params params) override {
    deferred_.emplace_back(NameOf(sql), params);
  }

  void DropDeferred() override { deferred_.clear(); }

  std::shared_ptr<const ResultSet> Execute(std::string_view sql, Params params) override {
    Defer(sql, params);
    return Flush();
  }

  std::shared_ptr<const ResultSet> Script(std::string_view sql) override {
    if (!deferred_.empty()) Flush();
    return Watched([&] {
      return std::make_shared<PqResult>(pqxx::nontransaction(connection_).exec(std::string(sql)));
    });
  }

  void Listen(const std::string& channel,
              std::function<void(const std::string&)> callback) override {
    Watched([&] { return &receivers_.emplace_back(connection_, channel, std::move(callback)); });
  }

  void Deliver() override {
    Translated([&] { connection_.get_notifs(); });
    CheckStillPrimary();
  }

  [[nodiscard]] int socket() const override { return connection_.sock(); }

  [[nodiscard]] int announced_pid() const override { return PQbackendPID(connection_.handle()); }

 private:
  static constexpr const char* kMadeReadOnly = "is read-only: default_transaction_read_only is on";

  [[noreturn]] void Leave(std::string_view why) const {
    ThrowOutage(fmt::format("{} {}", name_, why), Fault::Cause::kConnection);
  }

  // The server announces a change of this setting with its next answer.
  [[nodiscard]] bool ReportedReadOnly() const {
    const char* value = PQparameterStatus(connection_.handle(), "default_transaction_read_only");
    return value != nullptr && std::string_view(value) == "on";
  }

  // Reading and listening would go on working on a server that has been fenced off or left behind.
  void CheckStillPrimary() const {
    if (!on_primary_) return;
    if (heeds_reports_ && ReportedReadOnly()) Leave(kMadeReadOnly);
    if (servers_.current != index_) Leave("is no longer the primary in use");
  }

  template <typename Call>
  std::invoke_result_t<Call> Watched(const Call& call) {
    const Watch::Call watched(*watch_);
    auto result = Translated(call);
    CheckStillPrimary();
    return result;
  }

  std::shared_ptr<const ResultSet> Flush() {
    const std::vector<Bound> statements = std::exchange(deferred_, {});
    return Watched([&]() -> std::shared_ptr<const ResultSet> {
      if (statements.size() > 1) return Pipe(connection_.handle(), statements);
      pqxx::nontransaction session(connection_);
      return std::make_shared<PqResult>(session.exec_prepared(
          *statements[0].name, pqxx::prepare::make_dynamic_params(statements[0].Values())));
    });
  }

  const std::string& NameOf(std::string_view sql) {
    if (const auto known = names_.find(sql); known != names_.end()) return known->second;
    const std::string name = fmt::format("s{}", prepared_++);
    Watched([&] {
      connection_.prepare(name, std::string(sql));
      connection_.prepare_now(name);
      return true;
    });
    return names_.emplace(sql, name).first->second;
  }

  const Servers& servers_;
  std::size_t index_;
  std::string name_;
  bool on_primary_ = false;
  bool heeds_reports_ = false;
  std::unique_ptr<Watch> watch_;
  OpenConnection connection_;
  pqxx::quiet_errorhandler quiet_;
  std::map<std::string, std::string, std::less<>> names_;
  int prepared_ = 0;
  std::vector<Bound> deferred_;
  std::list<Receiver> receivers_;
};

std::unique_ptr<Connection> OpenOn(Servers& servers, std::size_t index, Duration timeout) {
  // Past its own time-out, a server that still says nothing never will.
  auto watch = std::make_unique<Watch>(servers.settings[index], timeout > 0s ? timeout + 2s : 0s);
  if (watch->ServerIsSilent()) ThrowOutage("a server is not answering", Fault::Cause::kConnection);
  auto connection =
      Translated([&] { return std::make_unique<PqConnection>(servers, index, std::move(watch)); });
  if (servers.primary_only) {
    connection->RequirePrimary();
    servers.current = index;
  }
  ++connections_opened;
  return connection;
}

}  // namespace

std::uint64_t ConnectionsOpened() { return connections_opened; }

std::unique_ptr<Connection> Connection::OpenBare(const DatabaseOptions& options) {
  Servers& servers = Servers::Of(options.url);
  const std::size_t first = servers.current;
  std::vector<std::string> causes;
  for (std::size_t i = 0; i < servers.settings.size(); ++i) {
    try {
      return OpenOn(servers, (first + i) % servers.settings.size(), options.statement_timeout);
    } catch (const Fault& fault) {
      if (!fault.error.message.starts_with(kOutage)) throw;
      causes.push_back(fault.error.message.substr(kOutage.size()));
    }
  }
  ThrowOutage(Join(causes, "; "), Fault::Cause::kConnection);
}

std::unique_ptr<Connection> Connection::Open(const DatabaseOptions& options) {
  auto connection = OpenBare(options);
  // Whatever the defaults of the server, the database and the user are.
  // The idle limit frees the locks of an instance that froze inside a transaction, as soon as its
  // jobs pass to others. A transaction that computes for longer raises it with SET LOCAL.
  // Plans are kept, and one that was made while a table was small would scan it when it is not.
  // A revocation that is not on disk must not be acknowledged.
  connection->Script(fmt::format(
      "SET TimeZone = 'UTC'; SET DateStyle = 'ISO'; SET bytea_output = 'hex'; SET jit = off;"
      "SET standard_conforming_strings = on; SET array_nulls = on; SET transform_null_equals = off;"
      "SET extra_float_digits = 1; SET lock_timeout = 0; SET idle_session_timeout = 0;"
      "SET default_transaction_isolation = 'read committed'; SET statement_timeout = {};"
      "SET idle_in_transaction_session_timeout = '4s'; SET enable_seqscan = off;"
      "SELECT set_config('synchronous_commit', 'on', false)"
      " WHERE current_setting('synchronous_commit') = 'off'",
      options.statement_timeout / 1ms));
  return connection;
}

}  // namespace ans::db
