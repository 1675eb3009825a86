#pragma once
#include "base/async/fiber.h"
#include "base/db/listener.h"
#include "base/jobs/worker.h"
#include "ra/context.h"

namespace ans::ra {

// The registration authority's jobs. It must outlive the worker.
class Service {
 public:
  explicit Service(const Context& context) : context_(context) {}

  // For an instance with the role "ra".
  void AddLifecycleJobs(jobs::Worker& worker);
  // For an instance with the role "log".
  Status AddLogJobs(jobs::Worker& worker);

  // Sets the gauges of registrations by state, and of what pending work waits for.
  Status RefreshMetrics();

 private:
  Status EnqueueKeyRecords();

  const Context& context_;
  async::Group background_;
  db::Subscription key_changes_;
};

}  // namespace ans::ra
