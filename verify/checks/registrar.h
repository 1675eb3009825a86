#pragma once

#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <string>

#include "base/clock.h"
#include "base/http/client.h"
#include "base/json/json.h"
#include "base/result.h"
#include "base/steady_clock.h"
#include "certs/chain.h"
#include "tlog/proof/keys.h"
#include "verify/options.h"

namespace ans::verify {

// All that the check of a badge asks of a registrar.
class BadgeSource {
 public:
  virtual ~BadgeSource() = default;

  [[nodiscard]] virtual const std::string& id() const = 0;
  [[nodiscard]] virtual const std::string& url() const = 0;
  // Not yet verified. kNotFound if the registrar says that there is none.
  virtual Result<Json> Badge(const std::string& id_or_name) = 0;
  // Verified. Asks again if the keys in hand lack `kid`.
  virtual Result<std::shared_ptr<const tlog::KeySet>> Keys(const std::string& kid) = 0;
};

// A pinned registrar's public listener. Its keys and roots are kept for a minute, and never go
// back to earlier ones. Thread-safe.
class PinnedRegistrar : public BadgeSource {
 public:
  // `client` and `clock` must outlive it.
  static Result<std::unique_ptr<PinnedRegistrar>> Create(Registrar pins, http::Client& client,
                                                         const Clock& clock, Duration timeout);
  PinnedRegistrar(Registrar pins, std::string log_key, http::Client& client, const Clock& clock,
                  Duration timeout);

  [[nodiscard]] const std::string& id() const override { return pins_.id; }
  [[nodiscard]] const std::string& url() const override { return pins_.url; }
  Result<Json> Badge(const std::string& id_or_name) override;
  Result<std::shared_ptr<const tlog::KeySet>> Keys(const std::string& kid) override;

  // For what strangers present, whose key ids must not drive our requests: the keys in hand, asked
  // for again now and then if they are old or `lacking`. They outlast an outage.
  Result<std::shared_ptr<const tlog::KeySet>> KeysInHand(bool lacking);

  // The path from an identity certificate to one of the registrar's roots.
  Result<certs::Chain> VerifyIdentity(certs::Chain chain);

 private:
  Result<std::string> Get(const std::string& path);
  Result<certs::Roots> IdentityRoots();
  Result<certs::Certificate> Issuer(const std::string& name);

  Registrar pins_;
  std::string log_key_;
  http::Client& client_;
  const Clock& clock_;
  SteadyClock steady_{clock_};
  Duration timeout_;

  std::mutex mutex_;
  std::shared_ptr<const tlog::KeySet> keys_;
  SteadyTime keys_until_;
  SteadyTime ask_again_;
  std::map<std::string, certs::Certificate> issuers_;
  std::optional<certs::Roots> roots_;
  SteadyTime roots_until_;
  std::string bundle_;
};

}  // namespace ans::verify
