#include "api/auth.h"

#include <nlohmann/json.hpp>

#include "base/async/tenant.h"
#include "base/json/fields.h"
#include "base/telemetry/metrics.h"
#include "ra/providers/api_keys.h"
#include "ra/providers/providers.h"

namespace ans::api {
namespace {

constexpr metrics::Metric kFailures{"ans_api_authentication_failures_total",
                                    "API requests with missing or wrong credentials"};

Failure Unauthenticated(const std::string& why) {
  return Fail(ErrorKind::kUnauthenticated, "UNAUTHENTICATED", "Authorization: " + why);
}

}  // namespace

Authenticator::Authenticator(const ra::Context& context, http::RateLimit per_key,
                             http::RateLimit per_address)
    : context_(context),
      per_key_(per_key, context.clock),
      failures_per_address_(per_address, context.clock) {}

void Authenticator::ConfigureJwt(std::optional<JwtAuth> jwt) {
  const std::lock_guard lock(mutex_);
  jwt_ = jwt ? std::make_shared<const JwtAuth>(*std::move(jwt)) : nullptr;
}

http::Guard Authenticator::Anyone() {
  return [this](http::Request& request) -> Status {
    ANS_TRY(Admit(request));
    return {};
  };
}

http::Guard Authenticator::Providers() {
  return [this](http::Request& request) -> Status {
    if (ANS_TRY(Admit(request)).provider_id) return {};
    return Forbidden("Authorization: this route needs a provider's key, not an operator's");
  };
}

http::Guard Authenticator::Operators() {
  return [this](http::Request& request) -> Status {
    if (!ANS_TRY(Admit(request)).provider_id) return {};
    return Forbidden("Authorization: this route needs an operator's key");
  };
}

Result<ra::Caller> Authenticator::Admit(http::Request& request) {
  auto caller = Identify(request);
  if (caller) {
    request.caller = caller->text();
    ANS_TRY(per_key_.Admit(request.caller));
    if (caller->provider_id) {
      async::SetTenant(*caller->provider_id);
      async::AwaitTurn();
    }
  } else if (!caller.error().transient()) {
    metrics::Count(kFailures);
    ANS_TRY(failures_per_address_.Admit(request.peer));
  }
  return caller;
}

Result<ra::Caller> Authenticator::Identify(const http::Request& request) {
  std::optional<std::string> sent;
  // The other two are how the official clients send a key and a token.
  for (const char* scheme : {"bearer", "sso-key", "sso-jwt"}) {
    if (!sent) sent = request.Credential(scheme);
  }
  if (!sent) return Unauthenticated("send \"Bearer ID:SECRET\", or a JWT as the bearer");
  const std::string& credential = *sent;
  if (credential.contains('.') && !credential.contains(':')) return IdentifyToken(credential);
  const ra::ApiKey key = ANS_TRY(context_.database.Read(
      [&](db::Tx& tx) { return ra::CheckApiKey(tx, credential, context_.clock.Now()); }));
  return ra::Caller{key.provider_id, key.id};
}

Result<ra::Caller> Authenticator::IdentifyToken(const std::string& token) {
  std::unique_lock lock(mutex_);
  const auto jwt = jwt_;
  lock.unlock();
  if (!jwt) return Unauthenticated("this registry takes API keys, not JWTs");
  const Json claims =
      ANS_TRY(certs::VerifyJwt(token, jwt->keys, jwt->policy, context_.clock.Now()));
  const auto claim = ANS_TRY(Fields::Of(claims)).String(jwt->provider_claim);
  const auto provider =
      context_.database.Read([&](db::Tx& tx) { return ra::LoadProvider(tx, claim.value_or("")); });
  if (provider) return ra::Caller{provider->id, "jwt"};
  if (provider.error().transient()) return Failure(provider.error());
  return Unauthenticated("the token's " + jwt->provider_claim + " claim names no provider");
}

}  // namespace ans::api
