#include "ra/service.h"

#include <map>

#include "base/jobs/queue.h"
#include "base/telemetry/metrics.h"
#include "ca/authority.h"
#include "ra/api/routes.h"
#include "ra/check/check.h"
#include "ra/lifecycle/jobs.h"
#include "ra/official/routes.h"
#include "ra/pages/pages.h"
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

Service::Service(const Context& context, http::RateLimit per_key, http::RateLimit per_address)
    : context_(context), auth_(context, per_key, per_address) {}

void Service::AddApiRoutes(const http::Router& api, const http::Guard& strangers) {
  AddRegistrationRoutes(api, context_, auth_);
  AddProviderRoutes(api, context_, auth_);
  official::AddApiRoutes(api, context_, auth_, strangers);
  const http::Router admin = api.Guarded(auth_.Operators());
  AddAccountAdminRoutes(admin, context_);
  AddOperationsAdminRoutes(admin, context_);
  check::AddRoutes(admin, context_);
  context_.ca.AddAdminRoutes(admin, [this](db::Tx& tx, const std::string& owner,
                                           const std::string& serial, ca::Reason reason) {
    const Status moved =
        OnCertificateRevoked(context_, tx, owner, serial, std::string(ca::ReasonName(reason)));
    if (!moved) db::Tx::Abort(moved.error());
  });
}

void Service::AddPublicRoutes(http::Router router) {
  official::AddLogRoutes(router, context_);
  AddPageRoutes(std::move(router), context_);
}

void Service::AddLifecycleJobs(jobs::Worker& worker) {
  Handle(worker, context_, job::kOrder, AdvanceOrder);
  Handle(worker, context_, job::kRecords, SyncRecords);
  Handle(worker, context_, job::kTimer, RunTimers);
  Handle(worker, context_, job::kServerCertificate, TendServerCertificate);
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
    jobs::Enqueue(tx, job::kKeyRecords, "log-keys", context_.clock.Now());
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
  return {};
}

}  // namespace ans::ra
