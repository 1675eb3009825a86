#pragma once
#include "ra/steps/attempt.h"

// Waiting out a CA's rate limit. Nobody can shorten that wait, so the deadline stands still.
namespace ans::ra {

// Shows the limit that `error` names, and comes back when it ends.
Result<jobs::Next> AwaitRateLimit(Attempt& attempt, const Error& error);

// Lets the deadline run again, if it stood still. The caller saves both.
void EndRateLimit(Transaction& change, Registration& registration, Order& order);
// The same, after a run that met no limit but committed nothing.
Status ResumeDeadline(Attempt& attempt);

}  // namespace ans::ra
