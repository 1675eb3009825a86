#pragma once
#include <map>
#include <memory>
#include <mutex>
#include <vector>

#include "acme/one_ca.h"

namespace ans::acme {

// Takes each certificate back to the CA that issued it. Thread-safe.
class Origins {
 public:
  // `listed` is not empty, and outlives this.
  Origins(db::Database& database, certs::KeyStore& keys, const Clock& clock,
          std::vector<OneCa*> listed);

  // The CA's directory URL; empty if the certificate is not on record.
  Result<std::string> Of(const certs::Certificate& certificate);
  // Also at a CA that has left the list, with the account that is still stored.
  Status Revoke(const certs::Certificate& certificate, RevocationReason reason);
  // None from a CA that has left the list.
  Result<std::optional<RenewalWindow>> RenewalInfo(const certs::Certificate& certificate);

 private:
  struct Suspects {
    std::vector<std::string> urls;  // the likeliest first
    bool certain = false;
  };
  Result<Suspects> SuspectsOf(const certs::Certificate& certificate);
  [[nodiscard]] OneCa* Listed(const std::string& url) const;
  Result<OneCa*> Former(const std::string& url);
  Status RevokeAt(const std::string& url, const certs::Certificate& certificate,
                  RevocationReason reason);

  db::Database& database_;
  certs::KeyStore& keys_;
  const Clock& clock_;
  const std::vector<OneCa*> listed_;
  std::mutex mutex_;
  std::map<std::string, OneCa> former_;
};

}  // namespace ans::acme
