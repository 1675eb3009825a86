#pragma once
#include <functional>
#include <memory>
#include <string>
#include <string_view>

#include "base/db/database.h"
#include "base/db/fault.h"

// The only door to libpqxx. Only this folder includes it.
namespace ans::db {

// A statement's result.
struct ResultSet {
  virtual ~ResultSet() = default;
  [[nodiscard]] virtual std::size_t size() const = 0;
  [[nodiscard]] virtual std::int64_t changed() const = 0;
  [[nodiscard]] virtual int Column(const char* name) const = 0;
  [[nodiscard]] virtual Cell At(std::size_t row, int column) const = 0;
};

// Every method throws Fault. After one with Cause::kConnection, drop the connection.
class Connection {
 public:
  static std::unique_ptr<Connection> Open(const DatabaseOptions& options);
  // The same without the settings that our statements rely on, for looking at the server's own.
  static std::unique_ptr<Connection> OpenBare(const DatabaseOptions& options);
  virtual ~Connection() = default;

  // Keeps a statement back, to go with the next Execute or Script. If it fails, those after it do
  // not run.
  virtual void Defer(std::string_view sql, Params params) = 0;
  virtual void DropDeferred() = 0;
  virtual std::shared_ptr<const ResultSet> Execute(std::string_view sql, Params params) = 0;
  // Returns the result of the last statement.
  virtual std::shared_ptr<const ResultSet> Script(std::string_view sql) = 0;

  virtual void Listen(const std::string& channel,
                      std::function<void(const std::string& payload)> callback) = 0;
  // Calls back for the notifications that have arrived, without waiting.
  virtual void Deliver() = 0;
  [[nodiscard]] virtual int socket() const = 0;
  // The process id that the server gave on connecting. A pooler makes one up.
  [[nodiscard]] virtual int announced_pid() const = 0;
};

}  // namespace ans::db
