#pragma once
#include <postgresql/libpq-fe.h>

#include <memory>
#include <string>
#include <vector>

#include "base/db/connection.h"

// libpq's pipeline mode, which libpqxx 6 does not offer. Only this folder includes it.
namespace ans::db {

// A prepared statement with its values.
struct Bound {
  // `name` must outlive this. Throws Fault for a value that libpq would cut short.
  Bound(const std::string& name, Params params);

  // As libpq takes them: NULL is a null pointer.
  [[nodiscard]] std::vector<const char*> Values() const;

  const std::string* name;
  std::vector<Param> params;
};

// Runs statements of one transaction in one round trip, and returns the result of the last. If one
// fails, those after it have no effect, and its Fault is thrown.
std::shared_ptr<const ResultSet> Pipe(PGconn* handle, const std::vector<Bound>& statements);

}  // namespace ans::db
