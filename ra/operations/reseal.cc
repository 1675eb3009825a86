#include "ra/operations/reseal.h"

#include <nlohmann/json.hpp>

#include "base/random.h"
#include "ra/lifecycle/closing_entry.h"
#include "ra/lifecycle/outbox.h"
#include "ra/lifecycle/transaction.h"
#include "tlog/log.h"
#include "verify/entry.h"

namespace ans::ra {
namespace {

constexpr std::int64_t kVoidEntriesScanned = 1000;
constexpr std::size_t kResealedAtOnce = 100;
constexpr const char* kNeverRegistered = "NEVER_REGISTERED";

// To be asked under the host's lock.
bool StillDue(Transaction& change, const VoidEntry& entry) {
  const VoidPage now = FindVoidEntries(change.tx, change.context.options.registrar_id,
                                       entry.sequence_number, entry.sequence_number, 1);
  return !now.entries.empty() && !now.entries.front().replaced;
}

// For an agent that only the log knows: a forged one, or one that was lost in a restore.
Status CloseVoidEntry(const Context& context, const std::string& caller, const VoidEntry& entry,
                      const std::string& reason) {
  ANS_TRY(context.log.reader().HeadCovering(entry.sequence_number + 1));
  const auto leaves = ANS_TRY(context.log.reader().Leaves(entry.sequence_number, 1));
  const Json event = ANS_TRY(ParseJson(leaves.front())).at("/payload/producer/event"_json_pointer);
  // What monitors cannot read must not become an entry that counts.
  const verify::SealedEntry sealed = ANS_TRY(verify::SealedEntry::FromEvent(event));
  return context.database.Transact([&](db::Tx& tx) -> Status {
    Transaction change(context, tx, sealed.host, caller);
    if (!StillDue(change, entry)) return {};
    const Json closing = ClosingEvent(context.options, event, reason, change.now);
    AddToOutbox(tx, sealed.host.text(),
                {.submission = ANS_TRY(context.log.Sign(NewUuid(), closing))}, change.now);
    return {};
  });
}

Status ResealOne(const Context& context, const std::string& caller, const VoidEntry& entry) {
  if (entry.state.empty()) return CloseVoidEntry(context, caller, entry, kNeverRegistered);
  const Registration which = ANS_TRY(
      context.database.Read([&](db::Tx& tx) { return LoadRegistration(tx, entry.agent_id); }));
  // It becomes active in a moment, and the caller's next pass finds it so.
  if (which.state == State::kPendingSeal) return {};
  if (which.pending()) return WrongState(which, "seal it before it is finished or cancelled");
  if (!which.activated_at) return CloseVoidEntry(context, caller, entry, kNeverRegistered);
  if (which.Current(CertificateKind::kIdentity) == nullptr) {
    return CloseVoidEntry(context, caller, entry, which.cause.code);
  }
  return Change(context, which, caller, [&](Transaction& change, Registration& fresh) -> Status {
    if (!StillDue(change, entry)) return {};
    change.Note(fresh, "resealed", "producer key " + entry.producer_key_id + " is compromised");
    ANS_TRY(change.Seal(fresh, Event::kRenewed));
    change.Save(fresh);
    return {};
  });
}

}  // namespace

Result<ResealPage> Reseal(const Context& context, const std::string& caller, std::int64_t first,
                          bool dry_run) {
  VoidPage found = ANS_TRY(context.database.Read([&](db::Tx& tx) -> Result<VoidPage> {
    return FindVoidEntries(tx, context.options.registrar_id, first, tlog::kMaxTreeSize,
                           kVoidEntriesScanned);
  }));
  if (found.entries.size() > kResealedAtOnce) {
    found.next = found.entries[kResealedAtOnce].sequence_number;
    found.entries.resize(kResealedAtOnce);
  }
  ResealPage page{.next = found.next};
  for (const VoidEntry& entry : found.entries) {
    const Status done = dry_run || entry.replaced ? Status() : ResealOne(context, caller, entry);
    if (!done && done.error().transient()) return Failure(done.error());
    // One entry that a thief made unusable must not hold up the others.
    page.agents.push_back({entry, done ? "" : done.error().message});
  }
  return page;
}

}  // namespace ans::ra
