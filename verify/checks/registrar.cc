#include "verify/checks/registrar.h"

#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include "base/http/url.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "ca/bundle/bundle.h"

namespace ans::verify {
namespace {

constexpr Duration kKeepTrustFor = 1min;
constexpr Duration kPauseBetweenAsking = 10s;
constexpr std::size_t kMaxIssuers = 64;
constexpr std::size_t kMaxRegistrarBytes = std::size_t{1} << 20;

}  // namespace

Result<std::unique_ptr<PinnedRegistrar>> PinnedRegistrar::Create(Registrar pins,
                                                                 http::Client& client,
                                                                 const Clock& clock,
                                                                 Duration timeout) {
  if (pins.id.empty()) return Invalid("id: it is empty");
  ANS_TRY(In("url", http::Url::Parse(pins.url)));
  while (pins.url.ends_with('/')) pins.url.pop_back();
  std::string log_key = ANS_TRY(In("log key pin", ca::ParsePin(pins.log_key_pin)));
  if (!pins.root_pin.empty()) ANS_TRY(In("root pin", ca::ParsePin(pins.root_pin)));
  auto registrar =
      std::make_unique<PinnedRegistrar>(pins, std::move(log_key), client, clock, timeout);
  if (!pins.identity_roots.empty()) {
    registrar->roots_ = ANS_TRY(In("identity roots", certs::Roots::Parse(pins.identity_roots)));
    registrar->roots_until_ = SteadyTime::max();
  }
  return registrar;
}

PinnedRegistrar::PinnedRegistrar(Registrar pins, std::string log_key, http::Client& client,
                                 const Clock& clock, Duration timeout)
    : pins_(std::move(pins)),
      log_key_(std::move(log_key)),
      client_(client),
      clock_(clock),
      timeout_(timeout) {}

Result<std::string> PinnedRegistrar::Get(const std::string& path) {
  auto response = client_.Send({.url = pins_.url + path,
                                .headers = {{"Accept", "application/json, */*;q=0.1"}},
                                .timeout = timeout_,
                                .max_response_bytes = kMaxRegistrarBytes});
  if (!response) return Unavailable(response.error().message);
  if (response->status == 200) return std::move(response->body);
  const auto cause = fmt::format("{}{} answered HTTP {}", pins_.url, path, response->status);
  const bool may_be_absent =
      path.starts_with("/registration/") || path.starts_with("/pki/issuers/");
  return response->status == 404 && may_be_absent ? NotFound(cause) : Unavailable(cause);
}

Result<Json> PinnedRegistrar::Badge(const std::string& id_or_name) {
  return In("the badge", ParseJson(ANS_TRY(Get("/registration/" + PercentEncode(id_or_name)))));
}

Result<std::shared_ptr<const tlog::KeySet>> PinnedRegistrar::Keys(const std::string& kid) {
  std::unique_lock lock(mutex_);
  auto held = keys_;
  if (held && steady_.Now() < keys_until_ && held->Find(kid) != nullptr) return held;
  lock.unlock();

  const Json document = ANS_TRY(In("/v1/keys", ParseJson(ANS_TRY(Get("/v1/keys")))));
  // From the newest key known, so that a retired one cannot start a line of its own.
  auto keys = tlog::KeySet::Verify(
      document, held ? held->Current(tlog::KeyPurpose::kLog).fingerprint() : log_key_);
  if (!keys && held && tlog::KeySet::Verify(document, log_key_)) {
    return Unavailable("the registrar served keys that are older than those seen before");
  }
  if (!keys) return Invalid(keys.error().message);
  if (keys->registrar_id() != pins_.id) {
    return Invalid(fmt::format("the pinned log key is that of the registrar {}, not of {}",
                               Quote(keys->registrar_id()), Quote(pins_.id)));
  }
  lock.lock();
  if (!keys_ || keys->keys().size() >= keys_->keys().size()) {
    keys_ = std::make_shared<const tlog::KeySet>(*std::move(keys));
    keys_until_ = steady_.Now() + kKeepTrustFor;
  }
  return keys_;
}

Result<std::shared_ptr<const tlog::KeySet>> PinnedRegistrar::KeysInHand(bool lacking) {
  std::unique_lock lock(mutex_);
  auto held = keys_;
  const SteadyTime now = steady_.Now();
  if (held && (now < ask_again_ || (!lacking && now < keys_until_))) return held;
  ask_again_ = now + kPauseBetweenAsking;
  lock.unlock();
  auto fresh = Keys("");
  if (!fresh && fresh.error().transient() && held) return held;
  return fresh;
}

Result<certs::Certificate> PinnedRegistrar::Issuer(const std::string& name) {
  std::unique_lock lock(mutex_);
  if (const auto known = issuers_.find(name); known != issuers_.end()) return known->second;
  lock.unlock();
  auto issuer =
      ANS_TRY(certs::Certificate::Parse(ANS_TRY(Get("/pki/issuers/" + PercentEncode(name)))));
  lock.lock();
  if (issuers_.size() >= kMaxIssuers) issuers_.clear();
  issuers_.emplace(name, issuer);
  return issuer;
}

Result<certs::Roots> PinnedRegistrar::IdentityRoots() {
  std::unique_lock lock(mutex_);
  if (roots_ && steady_.Now() < roots_until_) return *roots_;
  lock.unlock();
  if (pins_.root_pin.empty()) return Unavailable("no identity root is pinned for " + Quote(id()));

  const std::string file = ANS_TRY(Get("/pki/bundle.json"));
  lock.lock();
  const Time now = clock_.Now();
  const auto bundle = bundle_.empty() ? ca::VerifyFirstBundle(file, pins_.root_pin, now)
                                      : ca::VerifyNextBundle(file, bundle_, now);
  if (!bundle) {
    const std::string cause = "the trust bundle: " + bundle.error().message;
    const bool outdated = bundle.error().code == "EXPIRED" || bundle.error().code == "ROLLBACK";
    return outdated ? Unavailable(cause) : Invalid(cause);
  }
  certs::Roots roots = ANS_TRY(certs::Roots::Of(bundle->roots));
  roots_ = roots;
  roots_until_ = steady_.Now() + kKeepTrustFor;
  bundle_ = file;
  return roots;
}

Result<certs::Chain> PinnedRegistrar::VerifyIdentity(certs::Chain chain) {
  const certs::Roots roots = ANS_TRY(IdentityRoots());
  // A certificate that comes alone names its issuer's file, which is sought only at the registrar.
  const auto issuers = chain.front().issuer_urls();
  if (chain.size() == 1 && !issuers.empty()) {
    const auto issuer = Issuer(issuers.front().substr(issuers.front().rfind('/') + 1));
    if (issuer) chain.push_back(*issuer);
    // An outage says nothing against the certificate.
    if (!issuer && issuer.error().transient()) return Failure(issuer.error());
  }
  return roots.Verify(chain, clock_.Now(), certs::Usage::kClient);
}

}  // namespace ans::verify
