#pragma once
#include <memory>

#include "base/http/router.h"
#include "base/jobs/worker.h"
#include "ra/context.h"
#include "ra/monitor/options.h"

namespace ans::certs {
class KeyStore;
}

namespace ans::ra::monitor {

// Monitoring and remediation within ansd. It must outlive the servers and the worker.
class Service {
 public:
  Service(const Context& context, const Options& options);
  ~Service();

  void AddAdminRoutes(const http::Router& admin);
  void AddPublicRoutes(http::Router router);
  // For an instance with the role "ra".
  void AddRemediationJobs(jobs::Worker& worker);
  // For an instance with the role "monitor". All such instances share the work and one key.
  Status AddMonitorJobs(jobs::Worker& worker, certs::KeyStore& keys);

 private:
  struct Parts;
  std::unique_ptr<Parts> parts_;
};

}  // namespace ans::ra::monitor
