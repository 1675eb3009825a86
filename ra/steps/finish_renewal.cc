#include <algorithm>
#include <ranges>

#include "ra/lifecycle/jobs.h"
#include "ra/steps/attempt.h"
#include "ra/steps/steps.h"

namespace ans::ra {
namespace {

using enum CertificateKind;

// Entries list every good certificate, and must stay within a leaf.
constexpr int kMaxOverlapping = 3;

HeldCertificate* NextOf(Registration& registration, const Order& order) {
  const auto found = std::ranges::find_if(registration.certificates, [&](const auto& certificate) {
    return certificate.role == Role::kNext && certificate.order_id == order.id;
  });
  return found == registration.certificates.end() ? nullptr : &*found;
}

// The other versions that use the server certificate which is being replaced.
std::vector<Registration> Sharers(Transaction& change, const Registration& registration,
                                  const Order& order) {
  std::vector<Registration> sharers = change.Siblings(registration);
  std::erase_if(sharers, [&](Registration& other) {
    const HeldCertificate* theirs = other.Current(kServer);
    return NextOf(other, order) == nullptr &&
           (theirs == nullptr || other.state == State::kPendingCerts ||
            other.provider_id != registration.provider_id ||
            theirs->fingerprint != registration.Current(kServer)->fingerprint);
  });
  return sharers;
}

// What a renewal still waits for, and when to look again.
struct Delay {
  Waiting waiting;
  Time until;
};

// Gives every sharer the new server certificate as its next. Returns nullopt once all can use it.
std::optional<Delay> SpreadToSharers(Transaction& change, Registration& registration,
                                     const Order& order) {
  const HeldCertificate* next = NextOf(registration, order);
  if (next == nullptr) return std::nullopt;
  // A sighting of the records wakes this job. The poll is for a sharer that ends instead.
  const Time poll = NextPoll(order.created_at, change.now);
  std::optional<Delay> delay;
  Time usable_at = next->usable_at.value_or(change.now);
  for (Registration& sharer : Sharers(change, registration, order)) {
    const HeldCertificate* theirs = NextOf(sharer, order);
    if (theirs == nullptr) SaveCertificate(change.tx, next->SharedWith(sharer.id));
    if (theirs == nullptr || !theirs->usable_at) {
      delay = {{sharer.waiting.what.empty() ? "dns" : sharer.waiting.what,
                "for " + sharer.version.text() +
                    ", which shares the certificate: " + sharer.waiting.detail},
               poll};
    } else if (sharer.state == State::kPendingSeal) {
      // Its first entry is on its way with the old certificate, so the change must come after.
      delay = {{"log", sharer.version.text() + ", which shares the certificate, is being sealed"},
               poll};
    } else {
      usable_at = std::max(usable_at, *theirs->usable_at);
    }
  }
  if (!next->usable_at) delay = {registration.waiting, poll};
  if (delay) change.Enqueue(job::kRecords, registration.host.text());
  if (delay || usable_at <= change.now) return delay;
  return Delay{{"dns_ttl", "caches have the new TLSA records by " + FormatTime(usable_at)},
               usable_at};
}

// Makes `fresh` current. The one that it replaces stays good for the overlap, unless its key is
// compromised.
Status Replace(Transaction& change, Registration& registration, HeldCertificate fresh) {
  auto& held = registration.certificates;
  std::erase_if(held, [&](const auto& other) { return other.fingerprint == fresh.fingerprint; });
  int overlapping = 0;
  for (HeldCertificate& old : std::views::reverse(held)) {
    if (old.kind != fresh.kind) continue;
    if (old.role == Role::kCurrent && old.compromised_at) ANS_TRY(change.Retire(old));
    if (old.role == Role::kCurrent) {
      old.role = Role::kPrevious;
      old.good_until = change.now + change.context.options.renewal_overlap;
      SaveCertificate(change.tx, old);
      change.Enqueue(job::kTimer, registration.id, old.good_until);
    }
    if (old.role == Role::kPrevious && ++overlapping > kMaxOverlapping) ANS_TRY(change.Retire(old));
  }
  fresh.role = Role::kCurrent;
  SaveCertificate(change.tx, fresh);
  held.push_back(std::move(fresh));
  return {};
}

Status Switch(Transaction& change, Registration& registration, const Order& order,
              const std::optional<HeldCertificate>& identity) {
  std::vector<Registration> sharers;
  if (const HeldCertificate* next = NextOf(registration, order)) {
    sharers = Sharers(change, registration, order);
    ANS_TRY(Replace(change, registration, *next));
  }
  if (identity) {
    change.Note(registration, "identity_certificate_issued", "serial " + identity->serial);
    ANS_TRY(Replace(change, registration, *identity));
  }
  ANS_TRY(change.Fire(registration, registration.state == State::kActive
                                        ? Event::kRenewed
                                        : Event::kServerCertificateReplaced));
  for (Registration& sharer : sharers) {
    ANS_TRY(Replace(change, sharer, *NextOf(sharer, order)));
    if (!sharer.live()) continue;
    sharer.findings.FollowSibling(registration.findings);
    ANS_TRY(change.Fire(sharer, Event::kServerCertificateReplaced));
  }
  return {};
}

}  // namespace

Status RenewIdentityAlone(Attempt& attempt, const std::optional<Findings>& present) {
  const HeldCertificate identity = ANS_TRY(IssueIdentity(attempt));
  ANS_TRY(
      attempt.Commit([&](Transaction& change, Registration& registration, Order& order) -> Status {
        order.identity_first = false;
        if (!AwaitsIdentity(registration, order)) return {};
        if (present) registration.findings.CatchUpWith(*present);
        return Switch(change, registration, order, identity);
      }));
  return {};
}

Result<jobs::Next> FinishRenewal(Attempt& attempt) {
  const Context& context = attempt.context;
  const auto delay = ANS_TRY(
      Change(context, attempt.registration, kSystem,
             [&](Transaction& change, Registration& registration) -> Result<std::optional<Delay>> {
               return SpreadToSharers(change, registration, attempt.order);
             }));
  if (delay) return attempt.Wait(delay->waiting, delay->until);
  std::optional<HeldCertificate> identity;
  if (AwaitsIdentity(attempt.registration, attempt.order)) {
    identity = ANS_TRY(IssueIdentity(attempt));
  }
  ANS_TRY(
      attempt.Commit([&](Transaction& change, Registration& registration, Order& order) -> Status {
        // Another version may have come to share the certificate since the look above.
        if (SpreadToSharers(change, registration, order)) {
          change.Enqueue(job::kOrder, order.id);
          return {};
        }
        order.stage = Stage::kSealing;
        return Switch(change, registration, order, identity);
      }));
  return jobs::kDone;
}

}  // namespace ans::ra
