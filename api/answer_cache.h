#pragma once
#include <functional>

#include "base/http/router.h"
#include "ra/context.h"

namespace ans::ra {
struct AgentStanding;
}

namespace ans::api {

// The handler of a route with an agent's {id}. It keeps what `render` made until the agent
// changes, the log's head moves or a certificate expires, and for a few seconds at most. So a
// popular agent costs neither a query nor a signature, and no answer outlives a revocation.
http::Handler CachedAnswer(
    const ra::Context& context,
    std::function<Result<http::Response>(const ra::Context&, const ra::AgentStanding&)> render);

}  // namespace ans::api
