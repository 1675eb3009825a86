// Who may call the internal routes.
#include <algorithm>
#include <nlohmann/json.hpp>

#include "base/digest.h"
#include "base/json/fields.h"
#include "tlog/proof/event.h"
#include "tlog/routes.h"

namespace ans::tlog {
namespace {

// A token that would be kept for longer was admitted before the clock went back.
constexpr Duration kTokenMemory = 1min;
constexpr std::size_t kTokensKept = 1000;

}  // namespace

void ProducerAuth::Configure(certs::KeySet keys, certs::JwtPolicy policy) {
  auto settings = std::make_shared<const Settings>(Settings{std::move(keys), std::move(policy)});
  const std::lock_guard lock(mutex_);
  settings_ = std::move(settings);
  admitted_.clear();
}

Result<std::string> ProducerAuth::Authenticate(const http::Request& request, Time now) const {
  const auto refuse = [](std::string cause) {
    return Fail(ErrorKind::kUnauthenticated, "INVALID_TOKEN", std::move(cause));
  };
  std::unique_lock lock(mutex_);
  const std::shared_ptr<const Settings> settings = settings_;
  lock.unlock();
  if (!settings || settings->keys.empty()) return refuse("no keys are configured for producers");

  const auto token = request.Credential("bearer");
  if (!token) return refuse("Authorization: must be Bearer and a JWT");
  const std::string hash = Sha256(*token);
  lock.lock();
  if (const auto known = admitted_.find(hash); known != admitted_.end() &&
                                               now < known->second.until &&
                                               known->second.until <= now + kTokenMemory) {
    return known->second.ra_id;
  }
  lock.unlock();

  const Json claims = ANS_TRY(certs::VerifyJwt(*token, settings->keys, settings->policy, now));
  std::string ra_id = ANS_TRY(Fields::Of(claims)).String("ra_id").value_or("");
  if (!IsIdentifier(ra_id)) return refuse("the token has no valid ra_id claim");
  const double until =
      std::min(claims["exp"].get<double>(), static_cast<double>(UnixSeconds(now + kTokenMemory)));
  lock.lock();
  if (admitted_.size() >= kTokensKept) admitted_.clear();
  if (settings == settings_) {
    admitted_[hash] = {ra_id, FromUnixSeconds(static_cast<std::int64_t>(until))};
  }
  return ra_id;
}

}  // namespace ans::tlog
