#pragma once
#include <optional>

#include "base/async/fiber.h"
#include "base/db/listener.h"
#include "base/http/router.h"
#include "base/jobs/worker.h"
#include "ra/api/auth.h"
#include "ra/context.h"

namespace ans::ra {

// The registration authority's routes and jobs. It must outlive the servers and the worker.
class Service {
 public:
  Service(const Context& context, http::RateLimit per_key, http::RateLimit per_address);

  Authenticator& authenticator() { return auth_; }

  // With the CA's admin routes, which need to tell us what they revoke.
  // `strangers` guards the routes that need no credentials.
  void AddApiRoutes(const http::Router& api, const http::Guard& strangers);
  void AddPublicRoutes(http::Router router);

  // For an instance with the role "ra".
  void AddLifecycleJobs(jobs::Worker& worker);
  // For an instance with the role "log".
  Status AddLogJobs(jobs::Worker& worker);

  // Sets the gauges of registrations by state, and of what pending work waits for.
  Status RefreshMetrics();

 private:
  Status EnqueueKeyRecords();

  const Context& context_;
  Authenticator auth_;
  async::Group background_;
  db::Subscription key_changes_;
};

}  // namespace ans::ra
