#pragma once
#include <set>
#include <string>
#include <vector>

#include "base/jobs/worker.h"
#include "dns/record.h"
#include "ra/context.h"
#include "ra/model/registration.h"

namespace ans::ra {

// A host's registrations, and those of their records that are ours to write.
struct HostRecords {
  std::vector<Registration> registrations;
  std::set<dns::Record> managed;

  static Result<HostRecords> Load(const Context& context, const dns::Name& host);
  // The name under which they are published.
  static std::string PublisherKey(const dns::Name& host) { return "host/" + host.text(); }
};

// Publishes a host's managed records, and puts back any that the registry has found gone. Only for
// the job ra.records, which is the host's one writer.
Status PublishOrRepair(const Context& context, const jobs::Job& job, const dns::Name& name,
                       const HostRecords& host);

}  // namespace ans::ra
