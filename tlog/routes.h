#pragma once
#include <map>
#include <memory>
#include <mutex>

#include "base/http/router.h"
#include "certs/jwt.h"

// The log's HTTP routes. The log must outlive the servers.
namespace ans::tlog {

class Log;

// /v1/keys, /v1/log/{sth,batches,proof,entries}, /ct/v1, /checkpoint, /tile, /root-keys, /v1/events
void AddPublicRoutes(http::Router router, Log& log);

// Who may call the internal routes: nobody, until it is configured. Thread-safe.
class ProducerAuth {
 public:
  // May be called again while serving. No keys admit nobody.
  void Configure(certs::KeySet keys, certs::JwtPolicy policy);
  // The `ra_id` claim of the request's bearer token.
  Result<std::string> Authenticate(const http::Request& request, Time now) const;

 private:
  struct Settings {
    certs::KeySet keys;
    certs::JwtPolicy policy;
  };
  struct Admitted {
    std::string ra_id;
    Time until;
  };
  mutable std::mutex mutex_;
  std::shared_ptr<const Settings> settings_;
  // By the hash of their token: to check it for each event would double the signatures checked.
  mutable std::map<std::string, Admitted> admitted_;
};

// /internal/v1/events and /internal/v1/producer-keys. `auth` must outlive the servers too.
void AddInternalRoutes(const http::Router& base, Log& log, const ProducerAuth& auth);

// `router` must admit only operators.
//   GET /admin/log, POST /admin/log/rotate-key
//   GET /admin/log/producers, POST /admin/log/producers {ra_id, registrar_id}
//   GET /admin/log/producer-keys, DELETE /admin/log/producer-keys/{key_id}?reason=
void AddAdminRoutes(http::Router router, Log& log);

}  // namespace ans::tlog
