#pragma once

#include <memory>
#include <mutex>
#include <optional>
#include <string>

#include "base/clock.h"
#include "base/http/client.h"
#include "base/json/json.h"
#include "base/result.h"
#include "certs/chain.h"
#include "tlog/proof/keys.h"
#include "verify/options.h"

namespace ans::verify {

// A pinned registrar's public listener. Its keys and roots are kept for a minute, and never go
// back to earlier ones. Thread-safe.
class PinnedRegistrar {
 public:
  // `client` and `clock` must outlive it.
  static Result<std::unique_ptr<PinnedRegistrar>> Create(Registrar pins, http::Client& client,
                                                         const Clock& clock, Duration timeout);
  PinnedRegistrar(Registrar pins, std::string log_key, http::Client& client, const Clock& clock,
                  Duration timeout);

  [[nodiscard]] const std::string& id() const { return pins_.id; }
  [[nodiscard]] const std::string& url() const { return pins_.url; }

  // Not yet verified. kNotFound if the registrar says that there is none.
  Result<Json> Badge(const std::string& id_or_name);

  // Asks again if the keys in hand lack `kid`.
  Result<std::shared_ptr<const tlog::KeySet>> Keys(const std::string& kid);

  // The path from an identity certificate to one of the registrar's roots.
  Result<certs::Chain> VerifyIdentity(certs::Chain chain);

 private:
  Result<std::string> Get(const std::string& path);
  Result<certs::Roots> IdentityRoots();

  Registrar pins_;
  std::string log_key_;
  http::Client& client_;
  const Clock& clock_;
  Duration timeout_;

  std::mutex mutex_;
  std::shared_ptr<const tlog::KeySet> keys_;
  Time keys_until_;
  std::optional<certs::Roots> roots_;
  Time roots_until_;
  std::string bundle_;
};

}  // namespace ans::verify
