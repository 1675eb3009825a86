#pragma once
#include "base/http/router.h"

namespace ans::api {
class Authenticator;
}
namespace ans::ra {
struct Context;
}

// The dialect of the agentnameservice clients. `context` and `auth` must outlive the servers.
namespace ans::api::official {

// For the API listener: /v1/agents and /v2/ans/agents.
void AddApiRoutes(const http::Router& api, const ra::Context& context, Authenticator& auth,
                  const http::Guard& strangers);
// For the public listener: /v1/agents/{id}, /v1/log/checkpoint and /v1/log/schema.
void AddLogRoutes(const http::Router& base, const ra::Context& context);

}  // namespace ans::api::official
