#include "ra/steps/seal.h"

#include <fmt/format.h>

#include "ra/lifecycle/outbox.h"
#include "ra/lifecycle/transaction.h"
#include "ra/steps/steps.h"
#include "tlog/log.h"

namespace ans::ra {
namespace {

constexpr int kBatch = 100;

// Certificates are handed out only once the log lists them.
void Deliver(Transaction& change, Registration& registration) {
  for (HeldCertificate& certificate : registration.certificates) {
    if (certificate.role != Role::kCurrent || certificate.delivered) continue;
    certificate.delivered = true;
    SaveCertificate(change.tx, certificate);
  }
  change.tx.Send(
      "UPDATE ra_orders SET stage = 'done' WHERE registration_id = $1 AND stage = 'sealing'",
      {registration.id});
}

Status Acknowledge(const Context& context, const std::string& lane, const OutboxEntry& entry,
                   const Result<tlog::Receipt>& receipt) {
  const std::string& log_id = entry.submission.log_id;
  return context.database.Transact([&](db::Tx& tx) -> Status {
    std::optional<Transaction> change;
    if (entry.registration_id)
      change.emplace(context, tx, ANS_TRY(dns::Name::Parse(lane)), kSystem);
    if (!RemoveFromOutbox(tx, lane, log_id)) return {};
    if (change && entry.registration_id) {
      Registration registration = ANS_TRY(LoadRegistration(tx, *entry.registration_id));
      if (receipt) return MarkSealed(*change, registration, log_id, receipt->sequence_number);
      if (registration.state == State::kPendingSeal) {
        return change->Fire(registration, Event::kRefusedByLog,
                            {"REFUSED_BY_LOG", receipt.error().message});
      }
    }
    // Anything else has happened already, so it stays in the outbox until the log takes it.
    if (!receipt)
      return Internal(fmt::format("the log refuses {}: {}", log_id, receipt.error().message));
    return {};
  });
}

Status ShowOutage(const Context& context, const std::vector<OutboxEntry>& entries,
                  const Error& error) {
  for (const OutboxEntry& entry : entries) {
    if (!entry.registration_id) continue;
    const Registration registration = ANS_TRY(context.database.Read(
        [&](db::Tx& tx) { return LoadRegistration(tx, entry.registration_id.value_or("")); }));
    if (!registration.waiting.needs_owner()) {
      ANS_TRY(ShowWaiting(context, registration, {"log", error.code}));
    }
  }
  return Failure(error);
}

}  // namespace

Status MarkSealed(Transaction& change, Registration& registration, const std::string& log_id,
                  std::int64_t sequence_number) {
  registration.log_id = log_id;
  if (registration.waiting.what == "log") registration.waiting = {};
  change.Note(registration, "entry_sealed",
              fmt::format("log_id {}, sequence_number {}", log_id, sequence_number));
  if (!HasUnsealedEvents(change.tx, registration.id)) Deliver(change, registration);
  if (registration.state == State::kPendingSeal) return change.Fire(registration, Event::kSealed);
  change.Save(registration);
  return {};
}

Result<jobs::Next> SealLane(const Context& context, const jobs::Job& job) {
  const std::string& lane = job.key;
  const auto entries =
      ANS_TRY(context.database.Read([&](db::Tx& tx) -> Result<std::vector<OutboxEntry>> {
        return ReadOutbox(tx, lane, kBatch);
      }));
  if (entries.empty()) return jobs::kDone;
  std::vector<tlog::Submission> submissions;
  submissions.reserve(entries.size());
  for (const OutboxEntry& entry : entries) submissions.push_back(entry.submission);

  // A crash from here on submits them again, and the log gives the same receipts.
  const auto receipts = context.log.Submit(std::move(submissions));
  if (!receipts) ANS_TRY(ShowOutage(context, entries, receipts.error()));
  for (std::size_t i = 0; i < entries.size(); ++i) {
    ANS_TRY(Acknowledge(context, lane, entries[i], receipts->at(i)));
  }
  return std::ssize(entries) == kBatch ? jobs::Next(context.clock.Now()) : jobs::kDone;
}

}  // namespace ans::ra
