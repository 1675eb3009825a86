#pragma once
#include <optional>
#include <string>
#include <vector>

#include "base/jobs/worker.h"

// Which due jobs a worker starts next. While it has room, the oldest. Once it is full, those of any
// tenant that has less than an equal share of the places, so that nobody waits for jobs of another
// that hang. The surplus goes as those end.
namespace ans::jobs {

struct Claimed {
  Job job;
  std::string tenant;
};

// A worker's runs, column by column.
struct Running {
  std::vector<std::string> kinds;
  std::vector<std::string> keys;
  std::vector<std::string> leases;
  std::vector<std::string> tenants;

  void Add(const Claimed& run);
};

struct Claims {
  std::vector<Claimed> jobs;
  std::optional<Time> next;  // when there may be more to claim
};

Result<Claims> Claim(db::Database& database, const WorkerOptions& options,
                     std::vector<std::string> kinds, Running running, Time now);

}  // namespace ans::jobs
