#include "cmd/ansd/server.h"

#include <nlohmann/json.hpp>

#include "api/key_identities.h"
#include "base/async/fiber.h"
#include "base/jobs/queue.h"
#include "base/telemetry/log.h"
#include "base/telemetry/metrics.h"
#include "base/text/strings.h"
#include "cmd/ansd/gate.h"
#include "identity/service.h"
#include "ra/recovery/replay.h"
#include "web/pages.h"
#include "web/reference.h"

namespace ans::cmd {
namespace {

constexpr metrics::Metric kReady{"ans_ready", "1 while /readyz answers 200"};

std::vector<const http::ServerOptions*> Listeners(const Config& config) {
  return {&config.api, &config.public_listener, &config.internal};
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

}  // namespace

Result<Roles> Roles::Parse(std::string_view text) {
  Roles roles{false, false, false};
  const std::map<std::string, bool*> names{
      {"ra", &roles.ra}, {"log", &roles.log}, {"monitor", &roles.monitor}};
  for (const std::string& word : Split(text, ',')) {
    const auto role = names.find(Lower(Trim(word)));
    if (role == names.end()) return Invalid(Quote(word) + " is not one of ra, log and monitor");
    *role->second = true;
  }
  return roles;
}

Result<std::unique_ptr<Server>> Server::Start(Config config, Roles roles, const Clock& clock) {
  std::unique_ptr<Server> server(
      new Server(ANS_TRY(Registry::Open(std::move(config), clock)), roles));
  ANS_TRY(server->Serve());
  return server;
}

Server::Server(std::unique_ptr<Registry> registry, Roles roles)
    : registry_(std::move(registry)),
      roles_(roles),
      service_(registry_->context()),
      integrity_(registry_->context(), registry_->config.monitor),
      api_(registry_->context(), registry_->config.per_key, registry_->config.per_address),
      per_address_(registry_->config.per_address, registry_->clock),
      worker_(registry_->database, registry_->listener, registry_->clock, registry_->config.jobs) {}

Server::~Server() { Stop(0s); }

Status Server::Serve() {
  const Config& config = registry_->config;
  ANS_TRY(ra::CheckReplayed(registry_->database));
  ApplyAuth(config);
  credentials_.Adopt(config);
  if (roles_.ra) {
    service_.AddLifecycleJobs(worker_);
    integrity_.AddRemediationJobs(worker_);
    registry_->ca->AddJobs(worker_);
    http::ServerOptions api = config.api;
    api.answer_oversized = identity::AnswerOversized;
    ANS_TRY(Listen(api, ApiRoutes()));
  }
  if (roles_.log) {
    ANS_TRY(service_.AddLogJobs(worker_));
    if (config.nats)
      nats_ = ANS_TRY(In("log.nats", tlog::NatsPublisher::Start(*registry_->log, *config.nats)));
  }
  if (roles_.monitor) ANS_TRY(integrity_.AddMonitorJobs(worker_, *registry_->keys));
  if (roles_.ra || roles_.log) ANS_TRY(Listen(config.public_listener, PublicRoutes()));
  // From a database that is behind, jobs would sign CRLs and publish revoked agents' records anew.
  worker_.PauseUnless([this] { return registry_->log->CheckCurrent(); });
  worker_.Start();
  // Last, so that whoever is told "ready" finds everything else there.
  return Listen(config.internal, InternalRoutes());
}

Status Server::Listen(const http::ServerOptions& options, const http::Router& router) {
  auto server = ANS_TRY(In("listen." + options.name, http::Server::Start(options, router)));
  log::Info("listening", {{"listener", options.name},
                          {"address", http::Endpoint{options.address, server->port()}.text()}});
  listeners_[options.name] = std::move(server);
  routes_[options.name] = router.List();
  return {};
}

http::Router Server::ApiRoutes() {
  const http::Router router = GatedRouter(*registry_->log);
  const http::Guard strangers = [this](http::Request& request) {
    return per_address_.Admit(request.peer);
  };
  api_.AddApiRoutes(router, strangers);
  api::AddKeyIdentityRoutes(router, registry_->context(), api_.authenticator(), strangers,
                            *registry_->keys, registry_->config.identity);
  tlog::AddAdminRoutes(router.Guarded(api_.authenticator().Operators()), *registry_->log);
  AddKeyRoutes(router.Guarded(api_.authenticator().Operators()), *registry_);
  web::AddReferenceRoutes(router.Guarded(strangers), "api");
  return router;
}

http::Router Server::PublicRoutes() {
  const http::Router router = GatedRouter(*registry_->log).Guarded([this](http::Request& request) {
    return per_address_.Admit(request.peer);
  });
  api_.AddPublicRoutes(router, integrity_);
  web::AddPageRoutes(router, registry_->context());
  registry_->ca->AddPublicRoutes(router);
  tlog::AddPublicRoutes(router, registry_->public_log());
  web::AddReferenceRoutes(router, "public", registry_->config.ra.public_url);
  return router;
}

http::Router Server::InternalRoutes() {
  http::Router router = GatedRouter(*registry_->log);
  if (roles_.log) tlog::AddInternalRoutes(router, *registry_->log, producer_auth_);
  router.Get("/healthz",
             [](const http::Request&) { return http::JsonResponse({{"status", "ok"}}); });
  router.Get("/readyz", [this](const http::Request&) -> Result<http::Response> {
    if (const Status ready = Ready(); !ready) {
      // Not as a failure, whose cause the router would keep back: this listener is the operator's.
      return http::ErrorResponse(
          {ErrorKind::kUnavailable, ready.error().code, ready.error().message, 1s});
    }
    return http::JsonResponse({{"status", "ready"}});
  });
  router.Get("/metrics", [this](const http::Request&) {
    RefreshMetrics();
    return http::BodyResponse("text/plain; version=0.0.4; charset=utf-8", metrics::Render());
  });
  web::AddReferenceRoutes(router, "internal");
  return router;
}

// The ACME CA and the DNS servers have no say: work is queued while they are down.
Status Server::Ready() {
  if (stopping_) return Unavailable("stopping");
  ANS_TRY(registry_->database.Query("SELECT 1"));
  return registry_->log->Ready();
}

void Server::RefreshMetrics() {
  const bool ready = Ready().has_value();
  metrics::Set(kReady, {}, ready ? 1 : 0);
  for (const Status& refreshed :
       {service_.RefreshMetrics(), registry_->ca->RefreshMetrics(), credentials_.RefreshMetrics(),
        jobs::RefreshMetrics(registry_->database, registry_->clock.Now())}) {
    if (!refreshed) log::Warn("some metrics are stale", {{"error", refreshed.error().message}});
  }
}

void Server::ApplyAuth(const Config& config) {
  api_.authenticator().ConfigureJwt(config.api_jwt);
  const api::JwtAuth producers = config.producer_jwt.value_or(api::JwtAuth());
  producer_auth_.Configure(producers.keys, producers.policy);
}

Status Server::Reload(const Config& config) {
  const auto running = Listeners(registry_->config);
  const auto wanted = Listeners(config);
  for (std::size_t i = 0; i < running.size(); ++i) {
    if (running[i]->tls.has_value() != wanted[i]->tls.has_value()) {
      return Invalid("listen." + running[i]->name +
                     ": TLS can be switched on or off only by a restart");
    }
  }
  // Loading has checked all the rest, so this is the one step that can still fail.
  if (config.keys) ANS_TRY(In("keys", registry_->keys->Reconfigure(*config.keys)));
  ANS_TRY(registry_->zones.Configure(config.zones, registry_->config.name_servers));
  for (const http::ServerOptions* options : wanted) {
    const auto listener = listeners_.find(options->name);
    if (options->tls && listener != listeners_.end())
      ANS_TRY(listener->second->ReplaceTls(*options->tls));
  }
  ApplyAuth(config);
  credentials_.Adopt(config);
  WarnOfFixedSettings(registry_->config, config);
  return {};
}

void Server::Stop(Duration grace) {
  stopping_ = true;
  std::vector<std::function<void()>> stops;
  stops.reserve(listeners_.size());
  for (const auto& [name, listener] : listeners_) {
    stops.emplace_back([server = listener.get(), grace] { server->Stop(grace); });
  }
  // Jobs stop last, since requests may be waiting for them.
  async::All(std::move(stops));
  worker_.Stop(grace);
}

int Server::port(const std::string& listener) const {
  return listeners_.contains(listener) ? listeners_.at(listener)->port() : 0;
}

std::vector<std::string> Server::Routes(const std::string& listener) const {
  return routes_.contains(listener) ? routes_.at(listener) : std::vector<std::string>();
}

}  // namespace ans::cmd
