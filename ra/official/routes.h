#pragma once
#include "base/http/router.h"

namespace ans::ra {
class Authenticator;
struct Context;
}  // namespace ans::ra

// The dialect of the agentnameservice clients. `context` and `auth` must outlive the servers.
namespace ans::ra::official {

// For the API listener: /v1/agents and /v2/ans/agents.
void AddApiRoutes(const http::Router& api, const Context& context, Authenticator& auth,
                  const http::Guard& strangers);
// For the public listener: /v1/agents/{id}, /v1/log/checkpoint and /v1/log/schema.
void AddLogRoutes(const http::Router& base, const Context& context);

}  // namespace ans::ra::official
