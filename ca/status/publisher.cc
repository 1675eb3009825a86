#include "ca/status/publisher.h"

#include <cstdint>
#include <utility>

#include "base/async/fiber.h"
#include "base/jobs/queue.h"
#include "base/steady_clock.h"
#include "base/telemetry/log.h"

namespace ans::ca {
namespace {

constexpr std::string_view kPublishedChannel = "ca_documents";
// Keyed by the document's name.
constexpr std::string_view kTimerJob = "ca_resign";
// Keyed by "<name> <transaction>", so that transactions do not queue for one job's row.
constexpr std::string_view kChangeJob = "ca_publish";

}  // namespace

struct Publisher::Outcome {
  DocumentPtr document;  // the newest that could be had, if any
  Status status;
};

// Passes are numbered as they start. One that starts after a caller arrives serves that caller
// too, so however many are waiting, each waits for two passes at most.
struct Publisher::Slot {
  async::Semaphore one_pass{1};
  // The rest is under Publisher::mutex_.
  std::uint64_t started = 0;
  std::uint64_t finished = 0;
  std::uint64_t stale_through = 0;
  Outcome outcome;
};

Publisher::Publisher(Context& context)
    : context_(context),
      subscription_(context.listener.Subscribe(
          std::string(kPublishedChannel), [this](std::string_view name) { Invalidate(name); })) {}

Publisher::~Publisher() = default;

Result<DocumentPtr> Publisher::Get(const std::string& name) {
  const Time now = context_.clock.Now();
  if (context_.listener.connected()) {
    const Slot& slot = SlotOf(name);
    const std::lock_guard lock(mutex_);
    if (slot.finished > slot.stale_through && slot.outcome.status &&
        IsCurrent(slot.outcome.document->edition, now)) {
      return slot.outcome.document;
    }
  }
  const auto [document, status] = Refresh(name);
  if (status || (document && now < document->edition.expires_at)) return document;
  return Failure(status.error());
}

void Publisher::MarkChanged(db::Tx& tx, const std::string& name) {
  const auto first = tx.Find(
      "INSERT INTO ca_document_changes (name) VALUES ($1) ON CONFLICT DO NOTHING"
      " RETURNING transaction_id::text",
      {name});
  if (!first) return;
  const Time now = context_.clock.Now();
  jobs::Enqueue(tx, kChangeJob, name + " " + (*first)[0].text(), now, now);
  tx.Notify(kPublishedChannel, name);
  tx.AfterCommit([this, name] { Invalidate(name); });
}

void Publisher::Schedule(db::Tx& tx, const Hierarchy& hierarchy) const {
  const Time now = context_.clock.Now();
  jobs::Enqueue(tx, kTimerJob, kBundleName, now, now);
  for (const Issuer& issuer : hierarchy.issuers) {
    if (NeedsCrl(tx, hierarchy, issuer, now))
      jobs::Enqueue(tx, kTimerJob, CrlName(issuer.id), now, now);
  }
}

void Publisher::AddJobs(jobs::Worker& worker) {
  worker.Handle(std::string(kTimerJob), [this](const jobs::Job& job) { return RunTimer(job.key); });
  worker.Handle(std::string(kChangeJob), [this](const jobs::Job& job) -> Result<jobs::Next> {
    ANS_TRY(Refresh(job.key.substr(0, job.key.find(' '))).status);
    return jobs::kDone;
  });
}

Result<jobs::Next> Publisher::RunTimer(const std::string& name) {
  const bool needed = ANS_TRY(context_.database.Read([&](db::Tx& tx) -> Result<bool> {
    const auto hierarchy = ANS_TRY(context_.hierarchy.Read(tx));
    const Issuer* issuer = CrlIssuer(*hierarchy, name);
    return issuer == nullptr || NeedsCrl(tx, *hierarchy, *issuer, context_.clock.Now());
  }));
  if (!needed) return jobs::kDone;
  const auto [document, status] = Refresh(name);
  ANS_TRY(status);
  return jobs::Next(RenewalTime(document->edition));
}

Publisher::Slot& Publisher::SlotOf(const std::string& name) {
  const std::lock_guard lock(mutex_);
  std::unique_ptr<Slot>& slot = slots_[name];
  if (!slot) slot = std::make_unique<Slot>();
  return *slot;
}

Publisher::Outcome Publisher::Refresh(const std::string& name) {
  Slot& slot = SlotOf(name);
  std::unique_lock lock(mutex_);
  const std::uint64_t arrived = slot.started;
  lock.unlock();

  const std::lock_guard turn(slot.one_pass);
  lock.lock();
  if (slot.finished > arrived) return slot.outcome;
  const std::uint64_t pass = ++slot.started;
  const DocumentPtr known = slot.outcome.document;
  lock.unlock();

  Outcome outcome = ReadOrSign(name, known);
  lock.lock();
  slot.finished = pass;
  slot.outcome = outcome;
  return outcome;
}

Publisher::Outcome Publisher::ReadOrSign(const std::string& name, const DocumentPtr& known) {
  db::Database& database = context_.database;
  const auto due = database.Read(
      [&](db::Tx& tx) -> Result<bool> { return DocumentIsDue(tx, name, context_.clock.Now()); });
  if (!due) return {known, Failure(due.error())};

  Status status;
  if (*due) {
    auto renewed = database.Transact([&](db::Tx& tx) {
      // Its timer was set by the same wrong clock, perhaps by a release that did not note when.
      const Time now = context_.clock.Now();
      const auto last = StoredEdition(tx, name);
      if (last && DatedAhead(last->issued_at, now)) jobs::Enqueue(tx, kTimerJob, name, now, now);
      return RenewDocument(context_, tx, name);
    });
    if (renewed && *renewed) return {*renewed};
    if (!renewed) {
      log::Warn("could not sign", {{"document", name}, {"error", renewed.error().message}});
      status = Failure(renewed.error());
    }
  }
  const auto stored = database.Read(
      [&](db::Tx& tx) -> Result<DocumentPtr> { return LoadDocument(tx, name, known); });
  if (!stored) return {known, Failure(stored.error())};
  if (!*stored && status) status = Internal(name + " is missing from the database");
  return {*stored, status};
}

void Publisher::Invalidate(std::string_view name) {
  const std::lock_guard lock(mutex_);
  for (const auto& [slot_name, slot] : slots_) {
    if (name.empty() || name == slot_name) slot->stale_through = slot->started;
  }
}

}  // namespace ans::ca
