#include "proxy/proxy.h"

#include <nlohmann/json.hpp>

#include "base/async/watch.h"
#include "base/http/server.h"
#include "base/os/process.h"
#include "base/telemetry/log.h"
#include "base/telemetry/metrics.h"
#include "cmd/ansctl/commands.h"
#include "cmd/ansctl/trust/verifier_options.h"
#include "cmd/cli/output.h"
#include "cmd/cli/stop_signals.h"

namespace ans::cmd {
namespace {

constexpr Duration kProxyGrace = 10s;
constexpr Duration kShortestRecheck = 100ms;

using Started = Result<std::unique_ptr<proxy::Proxy>>;

// Also ":8443" for every address, and "localhost:8080".
Result<http::Endpoint> ListenAddress(const Arguments& arguments, const std::string& option) {
  std::string text = arguments.Text(option);
  if (text.starts_with(':')) text.insert(0, "0.0.0.0");
  if (text.starts_with("localhost:")) text.replace(0, text.find(':'), "127.0.0.1");
  return In(option, http::Endpoint::Parse(text));
}

Result<proxy::CommonOptions> CommonOptionsOf(const Arguments& arguments) {
  proxy::CommonOptions options{ANS_TRY(ListenAddress(arguments, "--listen"))};
  options.recheck = ANS_TRY(arguments.Period("--recheck"));
  if (options.recheck < kShortestRecheck) {
    return Invalid("--recheck: must be at least " + FormatDuration(kShortestRecheck));
  }
  const std::int64_t max_body = ANS_TRY(arguments.Int("--max-dpop-body"));
  if (max_body < 0) return Invalid("--max-dpop-body: must not be negative");
  options.max_dpop_body = max_body;
  const verify::Tier tier = ANS_TRY(In("--tier", verify::ParseTier(arguments.Text("--tier"))));
  options.verifier = ANS_TRY(VerifierOptionsOf(arguments, tier));
  return options;
}

proxy::Policy PolicyOf(const Arguments& arguments) {
  return {arguments.All("--allow"), arguments.All("--public"), arguments.All("--origin")};
}

Result<http::Url> DestinationOf(const Arguments& arguments) {
  http::Url url = ANS_TRY(In("--to", http::Url::Parse(arguments.Text("--to"))));
  if ((url.scheme != "http" && url.scheme != "https") || url.target.contains('?')) {
    return Invalid("--to: must be an http or https URL without a query");
  }
  return url;
}

Started StartProxyIn(const Arguments& arguments) {
  const http::Url to = ANS_TRY(DestinationOf(arguments));
  if (!to.secure() && !arguments.Has("--allow-http")) {
    return Invalid(
        "--to: anyone on the way could forge a caller's name; use https, or --allow-http");
  }
  const proxy::CommonOptions common = ANS_TRY(CommonOptionsOf(arguments));
  return proxy::StartIn(
      {common, PolicyOf(arguments), arguments.Text("--dir"), to, !arguments.Has("--no-tls")});
}

Started StartProxyOut(const Arguments& arguments) {
  proxy::OutOptions options{.dir = arguments.Text("--dir"),
                            .dpop = arguments.Has("--dpop"),
                            .rewrite_card = !arguments.Has("--keep-card")};
  options.to = ANS_TRY(DestinationOf(arguments));
  options.common = ANS_TRY(CommonOptionsOf(arguments));
  if (arguments.Has("--connect")) {
    options.connect = ANS_TRY(
        In("--connect", http::Endpoint::Parse(arguments.Text("--connect"), options.to.port)));
  }
  return proxy::StartOut(std::move(options));
}

Started StartProxyAuth(const Arguments& arguments) {
  const proxy::CommonOptions common = ANS_TRY(CommonOptionsOf(arguments));
  return proxy::StartAuth({common, PolicyOf(arguments), !arguments.Has("--skip-body-check")});
}

Result<std::unique_ptr<http::Server>> ServeMetrics(const Arguments& arguments) {
  if (!arguments.Has("--metrics")) return nullptr;
  const http::Endpoint address = ANS_TRY(ListenAddress(arguments, "--metrics"));
  http::Router router;
  router.Get("/metrics", [](const http::Request& /*request*/) {
    return http::BodyResponse("text/plain; version=0.0.4", metrics::Render());
  });
  router.Get("/healthz", [](const http::Request& /*request*/) {
    return http::JsonResponse({{"status", "ok"}});
  });
  return In("--metrics",
            http::Server::Start(
                {.name = "metrics", .address = address.address, .port = address.port}, router));
}

Result<int> RunProxy(Started (*start)(const Arguments&), const Arguments& arguments) {
  const StopSignals signals;
  async::UseOneThreadPerCore();
  AllowMoreFiles();
  ANS_TRY(In("--log-level", log::SetLevel(arguments.Text("--log-level"))));
  const auto metrics = ANS_TRY(ServeMetrics(arguments));
  const auto proxy = ANS_TRY(start(arguments));
  const std::string address =
      http::Endpoint{ANS_TRY(ListenAddress(arguments, "--listen")).address, proxy->port()}.text();
  log::Info("ready", {{"listen", address}});
  if (arguments.Has("--json")) PrintJsonLine({{"listen", address}});
  // New files are noticed without it, but a hook that sends SIGHUP should do no harm.
  while (signals.Wait() == SIGHUP) {
  }
  proxy->Stop(kProxyGrace);
  return kExitOk;
}

Command ProxyCommand(Command command, bool judges_callers, Started (*start)(const Arguments&)) {
  std::vector<Option>& options = command.options;
  options.push_back({"--listen", "IP:PORT", "Where to listen", true});
  options.push_back(
      {"--tier", "TIER", "What peers must pass: bronze, silver or gold", false, "", "silver"});
  if (judges_callers) {
    options.push_back({.name = "--allow",
                       .value = "PATTERN",
                       .help = "Only callers with such a host or ans:// name",
                       .repeatable = true});
    options.push_back({.name = "--public",
                       .value = "PATH",
                       .help = "Open to anyone, as the card is; /docs/* is all below /docs/",
                       .repeatable = true});
    options.push_back(
        {.name = "--origin",
         .value = "URL",
         .help = "Where callers with DPoP reach the agent, if not at its own host and ports",
         .repeatable = true});
  }
  options.push_back({"--recheck", "DURATION", "How soon a revoked or suspended peer is refused",
                     false, "", "60s"});
  options.push_back({"--max-dpop-body", "BYTES", "The largest body of a request with DPoP", false,
                     "", std::to_string(proxy::CommonOptions().max_dpop_body)});
  options.push_back({"--metrics", "IP:PORT", "Serve /metrics and /healthz here"});
  options.push_back(
      {"--log-level", "LEVEL", "With debug, every request is logged", false, "", "info"});
  options = WithTrustOptions(std::move(options));
  command.run = [start](const Arguments& arguments) { return RunProxy(start, arguments); };
  return command;
}

}  // namespace

Command ProxyCommands() {
  const Option dir{"--dir", "DIR", "The folder that `ansctl register` wrote", true};
  return {
      .name = "proxy",
      .summary = "Let a program in any language serve and call as an agent",
      .subcommands = {
          ProxyCommand({"in",
                        "Serve HTTPS as an agent, and pass verified callers' requests to a program",
                        "ansctl proxy in --dir bot --listen :443 --to http://127.0.0.1:9999",
                        {dir,
                         {"--to", "URL", "The program", true},
                         {"--allow-http", "", "Reach the program without TLS even off loopback"},
                         {"--no-tls", "", "Serve plain HTTP, behind something that ends TLS"}}},
                       true, StartProxyIn),
          ProxyCommand(
              {"out",
               "Take plain HTTP on loopback, and send it as an agent to a verified peer",
               "ansctl proxy out --dir bot --listen 127.0.0.1:8080 --to https://peer.example.com",
               {dir,
                {"--to", "URL", "The peer: https://HOST or https://HOST:PORT", true},
                {"--connect", "IP:PORT", "Connect here instead of to the peer's address"},
                {"--dpop", "", "Sign each request instead of using mutual TLS"},
                {"--keep-card", "",
                 "Do not point the addresses in the peer's card at this proxy"}}},
              false, StartProxyOut),
          ProxyCommand(
              {"auth",
               "Tell a gateway such as nginx or Caddy whether a caller is verified",
               "ansctl proxy auth --listen 127.0.0.1:9100",
               {{"--skip-body-check", "", "Take DPoP for bodies that the gateway does not show"}}},
              true, StartProxyAuth)}};
}

}  // namespace ans::cmd
