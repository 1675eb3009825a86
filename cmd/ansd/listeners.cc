#include "cmd/ansd/listeners.h"

#include <nlohmann/json.hpp>

#include "base/async/fiber.h"
#include "base/telemetry/log.h"
#include "base/telemetry/metrics.h"

namespace ans::cmd {
namespace {

constexpr metrics::Metric kReady{"ans_ready", "1 while /readyz answers 200"};

std::vector<const http::ServerOptions*> ListenerOptions(const Config& config) {
  return {&config.api, &config.public_listener, &config.internal};
}

http::Response Alive(const http::Request& /*request*/) {
  return http::JsonResponse({{"status", "ok"}}).With("Cache-Control", "no-store");
}

http::Response ReadyOrNot(const Status& ready) {
  if (ready) return http::JsonResponse({{"status", "ready"}}).With("Cache-Control", "no-store");
  // Not as a failure, whose cause the router would keep back.
  return http::ErrorResponse(
      {ErrorKind::kUnavailable, ready.error().code, ready.error().message, 1s});
}

}  // namespace

Status Listeners::Open(const http::ServerOptions& options, const http::Router& router) {
  auto server = ANS_TRY(In("listen." + options.name, http::Server::Start(options, router)));
  log::Info("listening", {{"listener", options.name},
                          {"address", http::Endpoint{options.address, server->port()}.text()}});
  servers_[options.name] = std::move(server);
  routes_[options.name] = router.List();
  return {};
}

Status Listeners::CheckReload(const Config& running, const Config& wanted) {
  const auto before = ListenerOptions(running);
  const auto after = ListenerOptions(wanted);
  for (std::size_t i = 0; i < before.size(); ++i) {
    if (before[i]->tls.has_value() != after[i]->tls.has_value()) {
      return Invalid("listen." + before[i]->name +
                     ": TLS can be switched on or off only by a restart");
    }
  }
  if (running.finder_only == wanted.finder_only) return {};
  return Invalid("registry: can be added or removed only by a restart");
}

Status Listeners::ReplaceTls(const Config& wanted) {
  for (const http::ServerOptions* options : ListenerOptions(wanted)) {
    const auto server = servers_.find(options->name);
    if (options->tls && server != servers_.end())
      ANS_TRY(server->second->ReplaceTls(*options->tls));
  }
  return {};
}

void Listeners::Stop(Duration grace) {
  std::vector<std::function<void()>> stops;
  stops.reserve(servers_.size());
  for (const auto& [name, listener] : servers_) {
    stops.emplace_back([server = listener.get(), grace] { server->Stop(grace); });
  }
  async::All(std::move(stops));
}

int Listeners::port(const std::string& name) const {
  return servers_.contains(name) ? servers_.at(name)->port() : 0;
}

std::vector<std::string> Listeners::Routes(const std::string& name) const {
  return routes_.contains(name) ? routes_.at(name) : std::vector<std::string>();
}

void AddOperatorProbes(http::Router router, const Readiness& ready,
                       const std::function<void()>& refresh_metrics) {
  router.Get("/healthz", Alive);
  router.Get("/readyz", [ready](const http::Request&) { return ReadyOrNot(ready()); });
  router.Get("/metrics", [ready, refresh_metrics](const http::Request&) {
    metrics::Set(kReady, {}, ready() ? 1 : 0);
    refresh_metrics();
    return http::BodyResponse("text/plain; version=0.0.4; charset=utf-8", metrics::Render());
  });
}

void AddPublicProbes(http::Router router, const Readiness& ready) {
  router.Get("/v2/admin/health", Alive);
  router.Get("/v2/admin/ready", [ready](const http::Request&) {
    return ReadyOrNot(ready() ? Status() : Unavailable("not ready"));
  });
}

void WarnOfFixedSettings(const Config& running, const Config& wanted) {
  auto all = running.fixed_settings;
  all.insert(wanted.fixed_settings.begin(), wanted.fixed_settings.end());
  for (const auto& [path, value] : all) {
    const auto now = wanted.fixed_settings.find(path);
    if (!running.fixed_settings.contains(path) || now == wanted.fixed_settings.end() ||
        now->second != value) {
      log::Warn("this setting changes only at a restart", {{"setting", path}});
    }
  }
}

}  // namespace ans::cmd
