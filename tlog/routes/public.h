#pragma once
#include <cstdint>

#include "base/http/router.h"
#include "tlog/log.h"

// The parts of AddPublicRoutes.
namespace ans::tlog {

// For answers that can never change, and for those that the next batch may.
http::Response Immutable(http::Response response);
http::Response Changing(const http::Request& request, http::Response response);

// A size or an index from the query.
Result<std::int64_t> QueryNumber(const http::Request& request, std::string_view name,
                                 std::optional<std::int64_t> fallback = std::nullopt);
// The page that `start` and `end` ask for. `end` is included, and may lie beyond the log.
Result<EntryQuery> QueryRange(const http::Request& request, Log& log, bool required);

using LogHandler = Result<http::Response> (*)(Log&, const http::Request&);
http::Handler With(Log& log, LogHandler handler);

void AddStandardRoutes(http::Router router, Log& log);
void AddFeedRoutes(http::Router router, Log& log);

}  // namespace ans::tlog
