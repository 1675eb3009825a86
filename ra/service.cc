#include "ra/service.h"

#include <map>

#include "base/jobs/queue.h"
#include "base/telemetry/metrics.h"
#include "ra/integrity/rounds.h"
#include "ra/lifecycle/jobs.h"
#include "ra/model/expiry.h"
#include "ra/operations/compromise.h"
#include "ra/steps/steps.h"
#include "tlog/log.h"

namespace ans::ra {
namespace {

constexpr metrics::Metric kRegistrations{"ans_registrations", "Registrations, by state"};
constexpr metrics::Metric kWaiting{"ans_registrations_waiting",
                                   "Registrations and renewals that are held up, by what for"};
constexpr metrics::Metric kUnsealed{"ans_unsealed_events", "Events that wait for the log"};

using Step = Result<jobs::Next> (*)(const Context&, const jobs::Job&);

void Handle(jobs::Worker& worker, const Context& context, const char* kind, Step step) {
  worker.Handle(kind, [&context, step](const jobs::Job& job) { return step(context, job); });
}

}  // namespace

void Service::AddLifecycleJobs(jobs::Worker& worker) {
  Handle(worker, context_, job::kOrder, AdvanceOrder);
  Handle(worker, context_, job::kRecords, SyncRecords);
  Handle(worker, context_, job::kTimer, RunTimers);
  Handle(worker, context_, job::kServerCertificate, TendServerCertificate);
  Handle(worker, context_, job::kKeyLosses, SettleKeyLosses);
}

Status Service::AddLogJobs(jobs::Worker& worker) {
  Handle(worker, context_, job::kSeal, SealLane);
  Handle(worker, context_, job::kKeyRecords, PublishKeyRecords);
  key_changes_ =
      context_.log.OnKeys([this] { background_.Spawn([this] { (void)EnqueueKeyRecords(); }); });
  return EnqueueKeyRecords();
}

Status Service::EnqueueKeyRecords() {
  return context_.database.Transact([&](db::Tx& tx) -> Status {
    const Time now = context_.clock.Now();
    jobs::Enqueue(tx, job::kKeyRecords, "log-keys", now, now);
    return {};
  });
}

Status Service::RefreshMetrics() {
  std::map<metrics::Labels, double> states;
  std::map<metrics::Labels, double> waits;
  for (const db::Row& row : ANS_TRY(context_.database.Query(
           "SELECT state, waiting_for, count(*) FROM ra_registrations GROUP BY 1, 2"))) {
    const auto count = static_cast<double>(row[2].integer());
    states[{{"state", row[0].text()}}] += count;
    if (!row[1].text().empty()) waits[{{"for", row[1].text()}}] += count;
  }
  metrics::SetAll(kRegistrations, states);
  metrics::SetAll(kWaiting, waits);
  const db::Rows outbox = ANS_TRY(context_.database.Query("SELECT count(*) FROM ra_outbox"));
  metrics::Set(kUnsealed, {}, static_cast<double>(outbox[0][0].integer()));
  ANS_TRY(integrity::RefreshLag(context_));
  return RefreshExpiryMetrics(context_);
}

}  // namespace ans::ra
