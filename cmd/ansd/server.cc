#include "cmd/ansd/server.h"

#include "api/key_identities.h"
#include "base/jobs/queue.h"
#include "base/telemetry/log.h"
#include "base/text/strings.h"
#include "cmd/ansd/gate.h"
#include "identity/service.h"
#include "ra/recovery/replay.h"
#include "web/pages.h"
#include "web/reference.h"

namespace ans::cmd {
namespace {

finder::Source OwnLog(Registry& registry) {
  const http::Router routes;
  tlog::AddPublicRoutes(routes, *registry.log);
  const ra::Options& options = registry.config.ra;
  return finder::OwnSource(routes, registry.config.log.origin,
                           options.official_log_url.value_or(options.public_url));
}

}  // namespace

Result<Roles> Roles::Parse(std::string_view text) {
  Roles roles{false, false, false, false};
  const std::map<std::string, bool*> names{{"ra", &roles.ra},
                                           {"log", &roles.log},
                                           {"monitor", &roles.monitor},
                                           {"finder", &roles.finder}};
  for (const std::string& word : Split(text, ',')) {
    const auto role = names.find(Lower(Trim(word)));
    if (role == names.end())
      return Invalid(Quote(word) + " is not one of ra, log, monitor and finder");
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
      finder_(registry_->config.finder, registry_->database, registry_->clock, OwnLog(*registry_)),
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
    ANS_TRY(listeners_.Open(api, ApiRoutes()));
  }
  if (roles_.log) {
    ANS_TRY(service_.AddLogJobs(worker_));
    if (config.nats)
      nats_ = ANS_TRY(In("log.nats", tlog::NatsPublisher::Start(*registry_->log, *config.nats)));
  }
  if (roles_.monitor) ANS_TRY(integrity_.AddMonitorJobs(worker_, *registry_->keys));
  if (roles_.finder) finder_.Start();
  if (roles_.ra || roles_.log || roles_.finder) {
    ANS_TRY(listeners_.Open(config.public_listener, PublicRoutes()));
  }
  // From a database that is behind, jobs would sign CRLs and publish revoked agents' records anew.
  worker_.PauseUnless([this] { return registry_->log->CheckCurrent(); });
  worker_.Start();
  // Last, so that whoever is told "ready" finds everything else there.
  return listeners_.Open(config.internal, InternalRoutes());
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
  AddPublicProbes(router.Guarded(strangers), [this] { return Ready(); });
  web::AddReferenceRoutes(router.Guarded(strangers), "api");
  return router;
}

http::Router Server::PublicRoutes() {
  const http::Router router = GatedRouter(*registry_->log).Guarded([this](http::Request& request) {
    return per_address_.Admit(request.peer);
  });
  api_.AddPublicRoutes(router, integrity_);
  finder_.AddRoutes(router);
  AddPublicProbes(router, [this] { return Ready(); });
  web::AddPageRoutes(router, registry_->context(), &finder_);
  registry_->ca->AddPublicRoutes(router);
  tlog::AddPublicRoutes(router, registry_->public_log());
  web::AddReferenceRoutes(router, "public", registry_->config.ra.public_url);
  return router;
}

http::Router Server::InternalRoutes() {
  const http::Router router = GatedRouter(*registry_->log);
  if (roles_.log) tlog::AddInternalRoutes(router, *registry_->log, producer_auth_);
  AddOperatorProbes(router, [this] { return Ready(); }, [this] { RefreshMetrics(); });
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
  ANS_TRY(Listeners::CheckReload(registry_->config, config));
  // Loading has checked all the rest, so this is the one step that can still fail.
  if (config.keys) ANS_TRY(In("keys", registry_->keys->Reconfigure(*config.keys)));
  ANS_TRY(registry_->zones.Configure(config.zones, registry_->config.name_servers));
  ANS_TRY(listeners_.ReplaceTls(config));
  ApplyAuth(config);
  credentials_.Adopt(config);
  WarnOfFixedSettings(registry_->config, config);
  return {};
}

void Server::Stop(Duration grace) {
  stopping_ = true;
  listeners_.Stop(grace);
  finder_.Stop();
  // Jobs stop last, since requests may be waiting for them.
  worker_.Stop(grace);
}

int Server::port(const std::string& listener) const { return listeners_.port(listener); }

std::vector<std::string> Server::Routes(const std::string& listener) const {
  return listeners_.Routes(listener);
}

}  // namespace ans::cmd
