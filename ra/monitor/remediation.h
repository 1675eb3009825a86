#pragma once
#include <string>

#include "base/jobs/worker.h"
#include "ra/context.h"
#include "ra/monitor/inspector.h"
#include "ra/monitor/options.h"
#include "ra/steps/host_records.h"

// What the registry makes of monitors' reports.
namespace ans::ra::monitor {

// The job ra.integrity: looks at a host itself, and repairs, suspends, reinstates or revokes.
Result<jobs::Next> Adjudicate(const Context& context, const Options& options, Inspector& inspector,
                              const std::string& host);

// Whether enough enrolled monitors have lately found fault with this part of an agent.
bool HasQuorum(db::Tx& tx, const Options& options, const std::string& registration_id,
               const std::string& record_type, Time now);

// Publishes a host's managed records, and puts back any that Adjudicate found gone. Only for the
// job ra.records, which is the host's one writer.
Status PublishOrRepair(const Context& context, const jobs::Job& job, const dns::Name& name,
                       const HostRecords& host);

}  // namespace ans::ra::monitor
