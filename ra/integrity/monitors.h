#pragma once
#include <optional>
#include <string>
#include <vector>

#include "base/http/rate_limiter.h"
#include "certs/signer.h"
#include "ra/context.h"
#include "ra/integrity/options.h"

namespace ans::certs {
class KeyStore;
}

// Whose reports the registry hears.
namespace ans::ra::integrity {

struct EnrolledMonitor {
  std::string id;  // the thumbprint of its key
  std::string name;
  bool built_in = false;
  Time enrolled_at;
  std::optional<Time> retired_at;
};

Result<EnrolledMonitor> EnrolMonitor(const Context& context, const std::string& name,
                                     const certs::PublicKey& key);
Result<std::vector<EnrolledMonitor>> ListMonitors(const Context& context);
Result<EnrolledMonitor> RetireMonitor(const Context& context, const std::string& id);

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

}  // namespace ans::ra::integrity
