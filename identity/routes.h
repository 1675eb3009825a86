#pragma once
#include <memory>
#include <string>

#include "base/db/database.h"
#include "identity/service.h"

// How the files of this folder declare their routes.
namespace ans::identity {

// One request, inside its transaction.
struct Call {
  const Context& context;
  db::Tx& tx;
  const http::Request& request;
  Time now;
};
using Operation = Result<Json> (*)(const Call&);

// One table of routes, seen through each way of telling who calls.
struct Routes {
  std::shared_ptr<const Context> context;
  http::Router open;
  http::Router registering;  // an API key, or none where registration is open
  http::Router anyone;
  http::Router providers;
  http::Router operators;
  http::Router agents;  // signed by the agent that the path's {id} names

  // Runs `operation` in a transaction, and answers with what it returns.
  [[nodiscard]] http::Handler Transacted(Operation operation, int status = 200) const;
};

http::Guard SignedRequests(std::shared_ptr<const Context> context);

void AddDirectoryRoutes(Routes& routes);
void AddAdmissionRoutes(Routes& routes);
void AddOwnerRoutes(Routes& routes);
void AddCapabilityRoutes(Routes& routes);
void AddPersonaRoutes(Routes& routes);
void AddStoreRoutes(Routes& routes);
void AddPlatformKeyRoutes(Routes& routes);

// The request's `cursor` and `limit`, for a query that orders by a column `position`.
struct Page {
  std::int64_t after = 0;
  std::int64_t limit = 0;

  static Result<Page> Of(const Call& call);
  // The cursor that follows these rows; null at the end.
  [[nodiscard]] Json Next(const db::Rows& rows) const;
  // {name: [each row through `view`], "next_cursor": ...}
  Json Answer(const std::string& name, const db::Rows& rows, Json (*view)(const db::Row&)) const;
};

}  // namespace ans::identity
