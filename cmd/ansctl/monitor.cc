#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include "base/digest.h"
#include "base/text/strings.h"
#include "cmd/ansctl/api.h"
#include "cmd/ansctl/commands.h"
#include "cmd/ansctl/dns_options.h"
#include "cmd/cli/output.h"
#include "cmd/config/config.h"
#include "monitor/third_party.h"

namespace ans::cmd {
namespace {

constexpr int kExitMonitorMismatch = 3;
constexpr int kExitMonitorIncomplete = 4;

Option MonitorFolderOption() {
  return {"--dir", "DIR", "Holds the monitor's key, its place in the log and its feed", true,
          "ANS_MONITOR_DIR"};
}

// Each item of a list with commas, through `parse`.
template <typename T>
Result<std::vector<T>> ListOption(const Arguments& arguments, const std::string& name,
                                  Result<T> (*parse)(std::string_view)) {
  std::vector<T> items;
  for (const std::string& item : SplitList(arguments.Text(name))) {
    items.push_back(ANS_TRY(In(name, parse(item))));
  }
  return items;
}

Result<int> CountOption(const Arguments& arguments, const std::string& name, int most) {
  const std::int64_t count = ANS_TRY(arguments.Int(name));
  if (count < 1 || count > most) return Invalid(fmt::format("{}: must be 1 to {}", name, most));
  return static_cast<int>(count);
}

Result<monitor::ThirdPartyOptions> ReadMonitorOptions(const Arguments& arguments) {
  monitor::ThirdPartyOptions options{.url = arguments.Text("--public-url"),
                                     .folder = arguments.Text("--dir"),
                                     .worker_id = Printable(arguments.Text("--worker-id")),
                                     .once = arguments.Has("--once")};
  if (arguments.Has("--log-key-pin")) {
    options.pin = ANS_TRY(In("--log-key-pin", ParseDigest(arguments.Text("--log-key-pin"))));
  }
  monitor::Options& engine = options.monitor;
  engine.cycle = ANS_TRY(arguments.Period("--cycle"));
  if (engine.cycle < 1s || engine.cycle > 365 * 24h) return Invalid("--cycle: must be 1s to 365d");
  engine.missing_period = ANS_TRY(arguments.Period("--missing-period"));
  if (engine.missing_period < 1s || engine.missing_period > 365 * 24h) {
    return Invalid("--missing-period: must be 1s to 365d");
  }
  engine.concurrency = ANS_TRY(CountOption(arguments, "--concurrency", 1000));
  engine.per_host = ANS_TRY(CountOption(arguments, "--per-host", 1000));
  engine.feed_size = ANS_TRY(CountOption(arguments, "--feed-size", 1'000'000'000));
  if (arguments.Has("--webhook")) {
    engine.webhook.url = arguments.Text("--webhook");
    ANS_TRY(In("--webhook", CheckServiceUrl(engine.webhook.url)));
  }
  return options;
}

Result<int> RunMonitor(const Arguments& arguments) {
  monitor::ThirdPartyOptions options = ANS_TRY(ReadMonitorOptions(arguments));
  const http::ClientOptions client_options = ANS_TRY(ClientOptionsOf(arguments));
  options.monitor.webhook.trusted_roots = client_options.trusted_roots;

  dns::AuthorityOptions servers;
  servers.resolvers = ANS_TRY(ListOption(arguments, "--dns", ParseDnsAddress));
  servers.allowed_ranges =
      ANS_TRY(ListOption(arguments, "--allowed-ranges", http::AddressRange::Parse));
  for (const auto& [zone, server] :
       ANS_TRY(ListOption(arguments, "--name-servers", ParseZoneServer))) {
    servers.name_servers[zone].push_back(server);
  }
  const dns::Authority authority(servers);
  const dns::Resolver resolver =
      ANS_TRY(dns::Resolver::Create({.upstreams = servers.resolvers,
                                     .trust_anchors = arguments.Text("--dnssec-anchors"),
                                     .own_servers = servers}));
  http::FetchOptions fetch{.allowed_ranges = servers.allowed_ranges,
                           .trusted_roots = client_options.trusted_roots};
  fetch.resolve = [&](const std::string& host) { return resolver.Addresses(host); };
  http::Fetcher fetcher(fetch);
  monitor::Inspector inspector(authority, resolver, fetcher, options.monitor.per_host,
                               SystemClock(), options.monitor.missing_period);

  std::map<std::string, std::int64_t> counts;
  options.on_report = [&](const monitor::Report& report) {
    ++counts[report.event_type];
    PrintLine(arguments.Has("--json") ? report.json : report.summary);
  };
  http::Client client(client_options);
  ANS_TRY(monitor::RunThirdParty(options, SystemClock(), client, inspector));
  PrintProgress(fmt::format("{} passed, {} failures, {} could not be checked",
                            counts[monitor::kPassed], counts[monitor::kFailed],
                            counts[monitor::kIncomplete]));
  if (counts[monitor::kFailed] > 0) return kExitMonitorMismatch;
  return counts[monitor::kIncomplete] > 0 ? kExitMonitorIncomplete : kExitOk;
}

Result<int> ShowMonitorKey(const Arguments& arguments) {
  const std::filesystem::path folder = arguments.Text("--dir");
  const certs::PrivateKey key = ANS_TRY(monitor::OpenMonitorKey(folder));
  return PrintResult(arguments, {{"monitor_id", key.public_key().thumbprint()},
                                 {"public_key_file", (folder / "monitor.pub").string()}});
}

std::vector<Option> MonitorRunOptions() {
  const monitor::Options usual;
  return {
      MonitorFolderOption(),
      {"--public-url", "URL", "The registry's public listener", true, "ANS_PUBLIC_URL"},
      {"--log-key-pin", "sha256:HEX",
       "The fingerprint of a log key (default: the first seen, then kept)", false,
       "ANS_LOG_KEY_PIN"},
      {"--once", "", "Check every agent now. Exits 3 on a mismatch, 4 if one could not be checked"},
      {"--cycle", "DURATION", "How often each agent is checked", false, "",
       FormatDuration(usual.cycle)},
      {"--missing-period", "DURATION", "How long a file's 404 or 410 must last to be a mismatch",
       false, "", FormatDuration(usual.missing_period)},
      {"--concurrency", "N", "Hosts checked at once", false, "", std::to_string(usual.concurrency)},
      {"--per-host", "N", "Fetches from one web server at once", false, "",
       std::to_string(usual.per_host)},
      {"--feed-size", "N", "Reports to keep", false, "", std::to_string(usual.feed_size)},
      {"--webhook", "URL", "Post each failure here too", false, "ANS_MONITOR_WEBHOOK"},
      {"--worker-id", "ID", "Names this process in its reports", false, "", "ansctl"},
      {"--dns", "IP:PORT,...", "Resolvers (default: the system's)", false, "ANS_DNS"},
      {"--dnssec-anchors", "FILE", "DS or DNSKEY records to trust (default: the root's)", false,
       "ANS_DNSSEC_ANCHORS"},
      {"--name-servers", "ZONE=IP:PORT,...", "Name servers that DNS does not lead to", false,
       "ANS_NAME_SERVERS"},
      {"--allowed-ranges", "RANGE,...", "Addresses that may be asked beside the public ones", false,
       "ANS_ALLOWED_RANGES"},
      CaFileOption()};
}

}  // namespace

Command MonitorCommands() {
  return {.name = "monitor",
          .summary = "Watch a registry's agents as a third party",
          .subcommands = {{"key",
                           "Make the monitor's key if need be, and show what an operator enrols",
                           "ansctl monitor key --dir monitor",
                           {MonitorFolderOption()},
                           ShowMonitorKey},
                          {"run", "Check every live agent against the log, and report mismatches",
                           "ansctl monitor run --dir monitor --public-url https://log.example.com",
                           MonitorRunOptions(), RunMonitor}}};
}

}  // namespace ans::cmd
