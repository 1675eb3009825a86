#include "ra/integrity/service.h"

#include "dns/zones.h"
#include "monitor/engine.h"
#include "ra/integrity/local_source.h"
#include "ra/integrity/monitors.h"
#include "ra/integrity/remediation.h"
#include "ra/integrity/rounds.h"
#include "ra/lifecycle/jobs.h"

namespace ans::ra::integrity {

struct Service::Parts {
  const Context& context;
  const Options& options;
  monitor::Inspector inspector{context.zones.authority(), context.resolver, context.fetcher,
                               options.per_host,          context.clock,    options.missing_period};
  LocalSource source{context};
  Intake intake{context, options};
  std::unique_ptr<monitor::Engine> engine;
};

Service::Service(const Context& context, const Options& options)
    : parts_(new Parts{context, options}) {}

Service::~Service() = default;

Status Service::TakeReport(std::string_view report) { return parts_->intake.Take(report); }

void Service::AddRemediationJobs(jobs::Worker& worker) {
  worker.Handle(job::kIntegrity, [this](const jobs::Job& job) {
    return Adjudicate(parts_->context, parts_->options, parts_->inspector, job.key);
  });
}

Status Service::AddMonitorJobs(jobs::Worker& worker, certs::KeyStore& keys) {
  const Context& context = parts_->context;
  const monitor::Engine::Identity identity{ANS_TRY(BuiltInKey(context, keys)),
                                           context.options.ra_id};
  parts_->engine = std::make_unique<monitor::Engine>(
      parts_->options, context.clock, parts_->inspector, parts_->source, identity,
      [this](const std::string& report) { return parts_->intake.Take(report); });
  worker.Handle(kLaneJob, [this](const jobs::Job& job) {
    return RunLane(parts_->context, parts_->options, *parts_->engine, job.key);
  });
  return StartRounds(context);
}

}  // namespace ans::ra::integrity
