#pragma once
#include "base/jobs/worker.h"
#include "ra/lifecycle/transaction.h"

// A new server certificate waits from when its TLSA records are seen until caches have them.
namespace ans::ra {

// The TLSA records at the registration's ports, before an order publishes any.
std::vector<dns::Record> ServedTlsa(const Context& context, const Registration& registration);

// When every cache will have the certificate's TLSA records, which have just been seen with `ttl`.
// `host` are all the pending and live versions.
Time UsableAt(Transaction& change, const Registration& registration,
              const HeldCertificate& certificate, const std::vector<Registration>& host,
              Duration ttl);

// Writes the start of that wait into the history.
void NoteRecordsSeen(Transaction& change, const Registration& registration,
                     const HeldCertificate& certificate);

// Has a wait start afresh if it began while the clock was ahead. Returns when to ask again: a job
// that is planned for then also runs if the clock goes back.
Result<jobs::Next> ReviewCacheWait(const Context& context, const Registration& loaded);

}  // namespace ans::ra
