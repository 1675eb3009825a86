#pragma once
#include <string>

#include "base/jobs/worker.h"
#include "ra/context.h"
#include "ra/model/registration.h"

// The handlers of the jobs in ra/lifecycle/jobs.h. Each looks at what is stored, does the next
// thing outside any transaction, and feeds the outcome back.
namespace ans::ra {

Result<jobs::Next> AdvanceOrder(const Context& context, const jobs::Job& job);
Result<jobs::Next> SyncRecords(const Context& context, const jobs::Job& job);
Result<jobs::Next> SealLane(const Context& context, const jobs::Job& job);
Result<jobs::Next> RunTimers(const Context& context, const jobs::Job& job);
Result<jobs::Next> TendServerCertificate(const Context& context, const jobs::Job& job);
Result<jobs::Next> PublishKeyRecords(const Context& context, const jobs::Job& job);

// How a status shows that a step must be tried again. What is ours to mend stays in our log.
Waiting HeldUpBy(std::string what, const Error& error);

// When to look again for something that only a person can do, and that was asked for at `since`.
Time NextPoll(Time since, Time now);

// A zone will never take a record that is needed.
inline constexpr const char* kRecordRefused = "DNS_RECORD_REFUSED";

// How long a step keeps asking name servers for what we wrote, before it tries again later.
inline constexpr Duration kPropagationPatience = 2s;

}  // namespace ans::ra
