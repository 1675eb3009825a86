#include "cmd/config/config.h"
#include "cmd/config/section.h"

namespace ans::cmd {
namespace {

void ReadWebhook(Section& section, ra::monitor::Webhook& webhook) {
  if (section.empty()) return;
  section.Require("url");
  webhook.url = section.Secret("url");
  section.Check("url", CheckServiceUrl(webhook.url));
  webhook.token = section.Secret("token");
  webhook.trusted_roots = ReadCertificates(section, "roots_file");
}

}  // namespace

void ReadMonitor(Section& section, ra::monitor::Options& options) {
  const auto read_period = [&](const char* key, Duration& period) {
    section.Read(key, period);
    if (period < 1s || period > 365 * 24h) section.Refuse(key, "must be from 1s to 365d");
  };
  read_period("cycle", options.cycle);
  section.Read("concurrency", options.concurrency, 1, 1000);
  section.Read("per_host", options.per_host, 1, 1000);
  section.Read("feed_size", options.feed_size, 1, 1'000'000'000);
  section.Table("webhook", [&](Section& table) { ReadWebhook(table, options.webhook); });
  section.Read("quorum", options.quorum, 1, 100);
  read_period("window", options.window);
  section.Read("reports_per_second", options.reports_per_second, 1, 100'000);
  read_period("recheck", options.recheck);
  read_period("domain_loss_period", options.domain_loss_period);
}

}  // namespace ans::cmd
