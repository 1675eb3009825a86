// `api` is the routes of `ra`, the operator's routes, and the OpenAPI descriptions of them all.
//   dialect  one spelling of the same operations: native, or that of the official ANS clients
//   lane     one of the official dialect's two prefixes, /v1/agents and /v2/ans/agents
#pragma once
#include "api/auth.h"
#include "base/http/router.h"
#include "ra/context.h"

namespace ans::ra::integrity {
class Service;
}

namespace ans::api {

// The registration authority's routes. It must outlive the servers.
class Service {
 public:
  Service(const ra::Context& context, http::RateLimit per_key, http::RateLimit per_address);

  Authenticator& authenticator() { return auth_; }

  // With the CA's admin routes, which need to tell `ra` what they revoke.
  // `strangers` guards the routes that need no credentials.
  void AddApiRoutes(const http::Router& api, const http::Guard& strangers);
  void AddPublicRoutes(const http::Router& router, ra::integrity::Service& integrity);

 private:
  const ra::Context& context_;
  Authenticator auth_;
};

}  // namespace ans::api
