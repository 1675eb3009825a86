#include "ra/steps/cache_wait.h"

#include <algorithm>

#include "base/steady_clock.h"

namespace ans::ra {
namespace {

constexpr const char* kRecordsSeenNote = "tlsa_records_seen";

const HeldCertificate* WaitingForCaches(const Registration& registration, Time now) {
  const auto found = std::ranges::find_if(registration.certificates, [&](const auto& held) {
    return held.usable_at > now &&
           (held.role == Role::kNext ||
            (held.role == Role::kCurrent && registration.state == State::kPendingDns));
  });
  return found == registration.certificates.end() ? nullptr : &*found;
}

}  // namespace

void NoteRecordsSeen(Transaction& change, const Registration& registration,
                     const HeldCertificate& certificate) {
  change.Note(registration, kRecordsSeenNote, "serial " + certificate.serial);
}

Result<jobs::Next> ReviewCacheWait(const Context& context, const Registration& loaded) {
  if (WaitingForCaches(loaded, context.clock.Now()) == nullptr) return jobs::kDone;
  return Change(context, loaded, kSystem,
                [](Transaction& change, Registration& registration) -> Result<jobs::Next> {
                  const HeldCertificate* waiting = WaitingForCaches(registration, change.now);
                  if (waiting == nullptr) return jobs::kDone;
                  const auto seen = change.tx.Find(
                      "SELECT at FROM ra_history WHERE registration_id = $1 AND event = $2 "
                      "AND detail = 'serial ' || $3 ORDER BY position DESC LIMIT 1",
                      {registration.id, kRecordsSeenNote, waiting->serial});
                  if (!seen || !DatedAhead((*seen)[0].time(), change.now))
                    return waiting->usable_at;
                  HeldCertificate unseen = *waiting;
                  unseen.usable_at.reset();
                  SaveCertificate(change.tx, unseen);
                  return change.now;
                });
}

}  // namespace ans::ra
