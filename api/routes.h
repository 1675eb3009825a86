#pragma once
#include "api/auth.h"
#include "base/http/router.h"
#include "base/json/fields.h"
#include "ra/context.h"

namespace ans::ra::integrity {
class Service;
}

// The registry's own dialect. `context` and `auth` must outlive the servers.
namespace ans::api {

// /register, /renew, /revoke and /registrations
void AddRegistrationRoutes(const http::Router& api, const ra::Context& context,
                           Authenticator& auth);
// /provider: the caller's own account and signing keys
void AddProviderRoutes(const http::Router& api, const ra::Context& context, Authenticator& auth);
// /admin/providers, /admin/api-keys and /admin/grants
void AddAccountAdminRoutes(http::Router admin, const ra::Context& context);
// /admin/revoke and /admin/jobs
void AddOperationsAdminRoutes(http::Router admin, const ra::Context& context);
// /admin/reseal
void AddResealRoutes(http::Router admin, const ra::Context& context);
// /admin/check
void AddCheckRoutes(http::Router admin, const ra::Context& context);
// /admin/monitors
void AddMonitorAdminRoutes(http::Router admin, const ra::Context& context);
// Where a zone's owner comes back to from its DNS host.
inline constexpr std::string_view kConsentPath = "/domain-connect/callback";
void AddConsentRoutes(http::Router router, const ra::Context& context);
// /v1/monitor
void AddMonitorPublicRoutes(http::Router router, const ra::Context& context,
                            ra::integrity::Service& service);

// Binds a handler `Result<http::Response>(const Context&, const http::Request&)` to its context.
inline http::Handler With(const ra::Context& context,
                          Result<http::Response> (*handler)(const ra::Context&,
                                                            const http::Request&)) {
  return [&context, handler](const http::Request& request) { return handler(context, request); };
}

// ?limit, within the configured size of a page.
Result<std::int64_t> PageLimit(const ra::Context& context, const http::Request& request);
// A caller's own words on why it revokes; empty if there are none.
Result<std::string> ReadRemark(const Fields& body, std::string_view key);
// reason_code and reason_description.
Result<ra::Cause> ReadReason(const Fields& body);

}  // namespace ans::api
