#pragma once
#include <memory>
#include <mutex>
#include <optional>
#include <string>

#include "base/http/rate_limiter.h"
#include "base/http/router.h"
#include "certs/jwt.h"
#include "ra/operations/operations.h"

namespace ans::api {

// Tokens from the operator's identity system, as an alternative to providers' API keys.
struct JwtAuth {
  certs::KeySet keys;
  certs::JwtPolicy policy;
  std::string provider_claim = "provider_id";
};

// The guards of the API listener. Thread-safe; it must outlive the routers that use them.
class Authenticator {
 public:
  Authenticator(const ra::Context& context, http::RateLimit per_key, http::RateLimit per_address);

  // May be called while serving.
  void ConfigureJwt(std::optional<JwtAuth> jwt);

  http::Guard Anyone();  // a provider or an operator
  http::Guard Providers();
  http::Guard Operators();

 private:
  Result<ra::Caller> Admit(http::Request& request);
  Result<ra::Caller> Identify(const http::Request& request);
  Result<ra::Caller> IdentifyToken(const std::string& token);

  const ra::Context& context_;
  http::RateLimiter per_key_;
  http::RateLimiter failures_per_address_;
  std::mutex mutex_;
  std::shared_ptr<const JwtAuth> jwt_;
};

// Whom a guard above has admitted.
inline ra::Caller CallerOf(const http::Request& request) {
  return ra::Caller::Parse(request.caller);
}

}  // namespace ans::api
