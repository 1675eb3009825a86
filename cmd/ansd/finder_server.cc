#include "cmd/ansd/finder_server.h"

#include "base/db/primary.h"
#include "cmd/ansd/registry.h"
#include "web/reference.h"

namespace ans::cmd {

Result<std::unique_ptr<FinderServer>> FinderServer::Start(Config config, const Clock& clock) {
  std::unique_ptr<FinderServer> server(new FinderServer(std::move(config), clock));
  ANS_TRY(server->Serve());
  return server;
}

FinderServer::FinderServer(Config config, const Clock& clock)
    : config_(std::move(config)),
      database_(db::OnPrimary(config_.database)),
      finder_(config_.finder, database_, clock),
      per_address_(config_.per_address, clock) {}

Status FinderServer::Serve() {
  ANS_TRY(db::CheckSchema(database_, Schemas()));
  finder_.Start();
  const Readiness ready = [this] { return stopping_ ? Unavailable("stopping") : finder_.Ready(); };
  const http::Router open = http::Router().Guarded(
      [this](http::Request& request) { return per_address_.Admit(request.peer); });
  finder_.AddRoutes(open);
  AddPublicProbes(open, ready);
  web::AddReferenceRoutes(open, "public", config_.finder.public_url);
  ANS_TRY(listeners_.Open(config_.public_listener, open));

  const http::Router internal;
  AddOperatorProbes(internal, ready, [] {});
  web::AddReferenceRoutes(internal, "internal");
  return listeners_.Open(config_.internal, internal);
}

Status FinderServer::Reload(const Config& config) {
  ANS_TRY(Listeners::CheckReload(config_, config));
  ANS_TRY(listeners_.ReplaceTls(config));
  WarnOfFixedSettings(config_, config);
  return {};
}

void FinderServer::Stop(Duration grace) {
  stopping_ = true;
  listeners_.Stop(grace);
  finder_.Stop();
}

}  // namespace ans::cmd
