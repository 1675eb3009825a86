#include "cmd/ansd/gate.h"

#include <algorithm>
#include <array>

#include "base/text/strings.h"
#include "ca/status/ocsp_wire.h"

namespace ans::cmd {
namespace {

using http::Request;
using http::Response;

constexpr int kServiceUnavailable = 503;

// Probes, the manual, and what the operator needs to see what is wrong and to lock callers out.
constexpr std::array<std::string_view, 13> kAlwaysOpen{"GET /healthz",
                                                       "GET /v2/admin/health",
                                                       "GET /v2/admin/ready",
                                                       "GET /readyz",
                                                       "GET /metrics",
                                                       "GET /docs",
                                                       "GET /openapi.json",
                                                       "GET /assets/{name}",
                                                       "GET /admin/check",
                                                       "GET /admin/log",
                                                       "GET /admin/jobs",
                                                       "GET /admin/api-keys",
                                                       "DELETE /admin/api-keys/{id}"};

// The bundle was signed for a time that outlasts an outage.
Status Admit(tlog::Log& log, const std::string& route) {
  Status current = log.CheckCurrent();
  const bool outage = !current && current.error().code == "DATABASE_UNAVAILABLE";
  return outage && route == "GET /pki/bundle.json" ? Status() : current;
}

bool IsPage(const std::string& route, const Request& request) {
  return route == "GET /" || (route.starts_with("GET /registration/") &&
                              Lower(request.headers.Get("Accept").value_or("")).contains("html"));
}

// In the form that the route's clients read.
Result<Response> Refusal(const std::string& route, const Error& error) {
  if (!route.contains(" /pki/ocsp")) return Failure(error);
  return http::BodyResponse("application/ocsp-response",
                            ca::OcspErrorResponse(ca::OcspError::kTryLater), kServiceUnavailable)
      .With("Cache-Control", "no-store");
}

http::Handler Gated(tlog::Log& log, const std::string& route, http::Handler handler) {
  if (std::ranges::count(kAlwaysOpen, route) != 0) return handler;
  return [&log, route, handler = std::move(handler)](const Request& request) -> Result<Response> {
    // A page only reads the log, and has a page of its own for when it cannot.
    if (!IsPage(route, request)) {
      if (const Status before = Admit(log, route); !before) return Refusal(route, before.error());
    }
    Result<Response> response = handler(request);
    if (!response || response->status == kServiceUnavailable) return response;
    // The handler may have been the first to reach another server, or have waited a long time.
    if (const Status after = Admit(log, route); !after) return Refusal(route, after.error());
    return response;
  };
}

}  // namespace

http::Router GatedRouter(tlog::Log& log) {
  return http::Router([&log](const std::string& route, http::Handler handler) {
    return Gated(log, route, std::move(handler));
  });
}

}  // namespace ans::cmd
