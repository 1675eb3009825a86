#pragma once
#include <string>

#include "base/jobs/worker.h"
#include "monitor/inspector.h"
#include "ra/context.h"
#include "ra/integrity/options.h"

// What the registry makes of monitors' reports.
namespace ans::ra::integrity {

// The job ra.integrity: looks at a host itself, and repairs, suspends, reinstates or revokes.
Result<jobs::Next> Adjudicate(const Context& context, const Options& options,
                              monitor::Inspector& inspector, const std::string& host);

// Whether enough enrolled monitors have lately found fault with this part of an agent.
bool HasQuorum(db::Tx& tx, const Options& options, const std::string& registration_id,
               const std::string& record_type, Time now);

}  // namespace ans::ra::integrity
