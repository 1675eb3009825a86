#include "cmd/config/config.h"
#include "cmd/config/section.h"

namespace ans::cmd {
namespace {

void ReadWebhook(Section& section, monitor::Webhook& webhook) {
  if (section.empty()) return;
  section.Require("url");
  webhook.url = section.Secret("url");
  section.Check("url", CheckServiceUrl(webhook.url));
  webhook.token = section.Secret("token");
  webhook.trusted_roots = ReadCertificates(section, "roots_file");
}

}  // namespace

void ReadMonitor(Section& section, ra::integrity::Options& options) {
  constexpr Duration kLongest = 365 * 24h;
  section.Read("cycle", options.cycle, 1s, kLongest);
  section.Read("concurrency", options.concurrency, 1, 1000);
  section.Read("per_host", options.per_host, 1, 1000);
  section.Read("feed_size", options.feed_size, 1, 1'000'000'000);
  section.Table("webhook", [&](Section& table) { ReadWebhook(table, options.webhook); });
  section.Read("missing_period", options.missing_period, 1s, kLongest);
  section.Read("quorum", options.quorum, 1, 100);
  section.Read("window", options.window, 1s, kLongest);
  section.Read("reports_per_second", options.reports_per_second, 1, 100'000);
  section.Read("recheck", options.recheck, 1s, kLongest);
  section.Read("domain_loss_period", options.domain_loss_period, 1s, kLongest);
}

}  // namespace ans::cmd
