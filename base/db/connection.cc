#include "base/db/connection.h"

#include <fmt/format.h>
#include <postgresql/libpq-fe.h>

#include <list>
#include <map>
#include <pqxx/pqxx>
#include <vector>

#include "base/db/pipeline.h"
#include "base/db/watchdog.h"
#include "base/openssl.h"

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

// The operator's settings over our defaults, without which a dead server is waited for for ever.
std::string ConnectionString(const std::string& url) {
  const Owned<PQconninfoOption, PQconninfoFree> parsed(PQconninfoParse(url.c_str(), nullptr));
  // The parser's own message would repeat the password.
  if (!parsed) Throw(Invalid("the database URL is not like postgresql://user@host:5432/name"));
  std::string text =
      "connect_timeout=5 keepalives_idle=10 keepalives_interval=5 keepalives_count=3 "
      "tcp_user_timeout=30000 fallback_application_name=ansd client_encoding=UTF8";
  for (const auto* option = parsed.get(); option->keyword != nullptr; ++option) {
    if (option->val == nullptr) continue;
    text += fmt::format(" {}='", option->keyword);
    for (const char c : std::string_view(option->val)) text += {'\\', c};
    text += '\'';
  }
  return text;
}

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
  PqConnection(const std::string& settings, std::unique_ptr<Watch> watch)
      : watch_(std::move(watch)), connection_(settings), quiet_(connection_) {
    watch_->SetSocket(connection_.sock());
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

  void Defer(std::string_view sql, Params params) override {
    deferred_.emplace_back(NameOf(sql), params);
  }

  void DropDeferred() override { deferred_.clear(); }

  std::shared_ptr<const ResultSet> Execute(std::string_view sql, Params params) override {
    Defer(sql, params);
    return Flush();
  }

  void Script(std::string_view sql) override {
    if (!deferred_.empty()) Flush();
    Watched([&] { pqxx::nontransaction(connection_).exec(std::string(sql)); });
  }

  void Listen(const std::string& channel,
              std::function<void(const std::string&)> callback) override {
    Watched([&] { receivers_.emplace_back(connection_, channel, std::move(callback)); });
  }

  void Deliver() override {
    Translated([&] { connection_.get_notifs(); });
  }

  [[nodiscard]] int socket() const override { return connection_.sock(); }

 private:
  template <typename Call>
  std::invoke_result_t<Call> Watched(const Call& call) {
    const Watch::Call watched(*watch_);
    return Translated(call);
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
    });
    return names_.emplace(sql, name).first->second;
  }

  std::unique_ptr<Watch> watch_;
  OpenConnection connection_;
  pqxx::quiet_errorhandler quiet_;
  std::map<std::string, std::string, std::less<>> names_;
  int prepared_ = 0;
  std::vector<Bound> deferred_;
  std::list<Receiver> receivers_;
};

}  // namespace

std::unique_ptr<Connection> Connection::Open(const DatabaseOptions& options) {
  const std::string settings = ConnectionString(options.url);
  // Past its own time-out, a server that still says nothing never will.
  auto watch = std::make_unique<Watch>(
      settings, options.statement_timeout > 0s ? options.statement_timeout + 2s : 0s);
  if (watch->ServerIsSilent()) ThrowOutage("it is not answering", Fault::Cause::kConnection);
  auto connection =
      Translated([&] { return std::make_unique<PqConnection>(settings, std::move(watch)); });
  // The idle limit frees the locks of an instance that froze inside a transaction, as soon as its
  // jobs pass to others. A transaction that computes for longer raises it with SET LOCAL.
  // Plans are kept, and one that was made while a table was small would scan it when it is not.
  connection->Script(fmt::format(
      "SET TimeZone = 'UTC'; SET DateStyle = 'ISO'; SET bytea_output = 'hex'; SET jit = off;"
      "SET default_transaction_isolation = 'read committed'; SET statement_timeout = {};"
      "SET idle_in_transaction_session_timeout = '4s'; SET enable_seqscan = off",
      options.statement_timeout / 1ms));
  return connection;
}

}  // namespace ans::db
