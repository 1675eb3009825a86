#pragma once
#include <memory>

#include "base/jobs/worker.h"
#include "ra/context.h"
#include "ra/integrity/options.h"

namespace ans::certs {
class KeyStore;
}

namespace ans::ra::integrity {

// Monitoring and remediation within ansd. It must outlive the servers and the worker.
class Service {
 public:
  Service(const Context& context, const Options& options);
  ~Service();

  // A signed failure report, from any monitor.
  Status TakeReport(std::string_view report);
  // For an instance with the role "ra".
  void AddRemediationJobs(jobs::Worker& worker);
  // For an instance with the role "monitor". All such instances share the work and one key.
  Status AddMonitorJobs(jobs::Worker& worker, certs::KeyStore& keys);

 private:
  struct Parts;
  std::unique_ptr<Parts> parts_;
};

}  // namespace ans::ra::integrity
