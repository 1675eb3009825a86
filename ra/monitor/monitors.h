#pragma once
#include <string>

#include "base/http/rate_limiter.h"
#include "base/http/router.h"
#include "certs/signer.h"
#include "ra/context.h"
#include "ra/monitor/options.h"

namespace ans::certs {
class KeyStore;
}

// Whose reports the registry hears.
namespace ans::ra::monitor {

// /admin/monitors. `context` must outlive the server.
void AddMonitorAdminRoutes(http::Router admin, const Context& context);

// The key that all our instances monitor with. The first to ask makes and enrols it.
Result<certs::SignerPtr> BuiltInKey(const Context& context, certs::KeyStore& keys);

// Takes failure reports. It records them and asks for a look, and itself changes no state.
// Thread-safe.
class Intake {
 public:
  Intake(const Context& context, const Options& options);

  Status Take(std::string_view report);

 private:
  Result<std::string> Authenticate(const Json& report);

  const Context& context_;
  const Options& options_;
  http::RateLimiter limiter_;
};

}  // namespace ans::ra::monitor
