#include "monitor/engine.h"

#include <fmt/format.h>

#include <atomic>
#include <charconv>
#include <mutex>

#include "base/telemetry/log.h"
#include "base/telemetry/metrics.h"

namespace ans::monitor {
namespace {

constexpr metrics::Metric kReports{"ans_monitor_reports_total",
                                   "Reports that this monitor signed, by event type"};
constexpr metrics::Metric kChecks{
    "ans_monitor_checks_total",
    "Checks of an agent: right, wrong, or unknown for want of an answer"};
constexpr metrics::Metric kUndelivered{"ans_monitor_undelivered_total",
                                       "Failure reports that were not taken, by where they went"};

// After this long a check is waiting for its agent's servers, and makes way for another.
constexpr Duration kSlowCheck = 1s;

const char* OutcomeOf(const Verdict& verdict) {
  if (!verdict.findings.empty()) return "wrong";
  return verdict.unknown.empty() ? "right" : "unknown";
}

// The next cycle reports the failure again, so nothing is queued.
void NoteUndelivered(const char* to, const Report& report, const Status& sent) {
  if (sent) return;
  metrics::Count(kUndelivered, {{"to", to}});
  log::Warn("a failure report was not delivered",
            {{"to", to}, {"report", report.summary}, {"error", sent.error().message}});
}

}  // namespace

Duration PhaseOf(std::string_view hash, Duration cycle) {
  std::uint32_t place = 0;
  hash = hash.substr(0, 8);
  std::from_chars(hash.begin(), hash.end(), place, 16);
  return std::chrono::floor<Duration>(cycle * (place / 0x1p32));
}

Engine::Engine(const Options& options, const Clock& clock, Inspector& inspector, Source& source,
               Identity identity, Submit submit)
    : options_(options),
      clock_(clock),
      inspector_(inspector),
      source_(source),
      identity_(std::move(identity)),
      submit_(std::move(submit)),
      slots_(options.concurrency),
      webhook_({.trusted_roots = options.webhook.trusted_roots}) {}

Status Engine::Check(const std::vector<dns::Name>& hosts, std::vector<Report>& reports) {
  std::atomic<std::size_t> next = 0;
  std::mutex mutex;
  Status outcome;
  const auto check_some = [&] {
    for (std::size_t i = next++; i < hosts.size(); i = next++) {
      const auto made = In(hosts[i].text(), CheckHost(hosts[i]));
      const std::lock_guard lock(mutex);
      if (made) {
        reports.insert(reports.end(), made->begin(), made->end());
      } else {
        outcome = Failure(made.error());
      }
    }
  };
  const std::size_t fibers = std::min<std::size_t>(hosts.size(), options_.concurrency);
  async::All(std::vector<std::function<void()>>(fibers, check_some));
  return outcome;
}

Result<std::vector<Verdict>> Engine::InspectInASlot(const dns::Name& host) {
  std::unique_lock slot(slots_);
  if (async::Cancelled()) return Unavailable("stopping");
  Result<std::vector<Verdict>> verdicts = Internal("the check did not finish");
  async::Event done;
  async::All({[&] {
                done.WaitFor(kSlowCheck);
                slot.unlock();
              },
              [&] {
                verdicts = inspector_.Inspect(source_, host);
                done.Set();
              }});
  if (async::Cancelled()) return Unavailable("stopping");
  return verdicts;
}

Result<std::vector<Report>> Engine::CheckHost(const dns::Name& host) {
  const std::vector<Verdict> verdicts = ANS_TRY(InspectInASlot(host));
  std::vector<Report> reports;
  for (const Verdict& verdict : verdicts) {
    metrics::Count(kChecks, {{"outcome", OutcomeOf(verdict)}});
    for (Report& report :
         ANS_TRY(SignReports(verdict, *identity_.signer, identity_.worker_id, clock_.Now()))) {
      metrics::Count(kReports, {{"event_type", report.event_type}});
      if (report.failure()) {
        NoteUndelivered("registry", report, submit_(report.json));
        NoteUndelivered("webhook", report, CallWebhook(report));
      }
      reports.push_back(std::move(report));
    }
  }
  return reports;
}

Status Engine::CallWebhook(const Report& report) {
  const Webhook& webhook = options_.webhook;
  if (webhook.url.empty()) return {};
  http::Call call{.method = "POST",
                  .url = webhook.url,
                  .headers = {{"Content-Type", "application/json"}},
                  .body = report.json,
                  .timeout = 5s,
                  .max_response_bytes = std::size_t{64} * 1024};
  if (!webhook.token.empty()) call.headers.Set("Authorization", "Bearer " + webhook.token);
  const auto response = webhook_.Send(call);
  // The client's error would name the URL, which is often the webhook's only secret.
  if (!response) return Unavailable("the webhook gave no answer");
  if (response->status / 100 == 2) return {};
  return Unavailable(fmt::format("the webhook answered HTTP {}", response->status));
}

}  // namespace ans::monitor
