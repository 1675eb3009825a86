#pragma once
#include "base/http/router.h"
#include "base/json/fields.h"
#include "ra/api/auth.h"
#include "ra/context.h"

// The registry's own dialect. `context` and `auth` must outlive the servers.
namespace ans::ra {

// /register, /renew, /revoke and /registrations
void AddRegistrationRoutes(const http::Router& api, const Context& context, Authenticator& auth);
// /provider: the caller's own account and signing keys
void AddProviderRoutes(const http::Router& api, const Context& context, Authenticator& auth);
// /admin/providers, /admin/api-keys and /admin/grants
void AddAccountAdminRoutes(http::Router admin, const Context& context);
// /admin/revoke and /admin/jobs
void AddOperationsAdminRoutes(http::Router admin, const Context& context);

// Binds a handler `Result<http::Response>(const Context&, const http::Request&)` to its context.
inline http::Handler With(const Context& context,
                          Result<http::Response> (*handler)(const Context&, const http::Request&)) {
  return [&context, handler](const http::Request& request) { return handler(context, request); };
}

// ?limit, within the configured size of a page.
Result<std::int64_t> PageLimit(const Context& context, const http::Request& request);
// A caller's own words on why it revokes; empty if there are none.
Result<std::string> ReadRemark(const Fields& body, std::string_view key);
// reason_code and reason_description.
Result<Cause> ReadReason(const Fields& body);

}  // namespace ans::ra
