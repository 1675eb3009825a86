// `ra`, the registration authority, carries registrations through their lifecycle.
//   provider  a hosting platform, which registers agents
//   grant     a subtree of a managed zone in which we write one provider's records
//   order     the work of getting certificates, for a new registration or a renewal
//   attempt   one run of an order's job
//   outbox    signed entries that wait to be sealed
//   lane      a queue that is worked in order: in the outbox one for each host, and one for
//   notices;
//             in the built-in monitor one for each sixteenth of the hosts
//   standing  what the public is told of an agent now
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
