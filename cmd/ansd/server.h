// `cmd` is the two programs: their configuration, their command lines, and the wiring of the rest.
//   role      a share of the work that an instance takes: ra, log, monitor or finder
//   listener  one of an instance's three addresses: API, public or internal
//   gate      closes the routes that vouch for anything while the database is behind the log
#pragma once
#include <atomic>
#include <memory>
#include <string>

#include "api/service.h"
#include "cmd/ansd/credentials.h"
#include "cmd/ansd/listeners.h"
#include "cmd/ansd/registry.h"
#include "finder/finder.h"
#include "ra/integrity/service.h"
#include "ra/service.h"
#include "tlog/routes.h"

namespace ans::cmd {

// The work that one instance takes on.
struct Roles {
  bool ra = true;       // the API listener and the lifecycle's jobs
  bool log = true;      // sealing, the producers' routes and the NATS feed
  bool monitor = true;  // integrity checks
  bool finder = true;   // keeping the search index up to date

  // "ra,log"
  static Result<Roles> Parse(std::string_view text);
};

// A running instance: listeners and jobs on top of a Registry.
class Server {
 public:
  static Result<std::unique_ptr<Server>> Start(Config config, Roles roles, const Clock& clock);
  ~Server();

  // Takes up new credentials and zones. A failure changes nothing.
  Status Reload(const Config& config);
  // Turns unready, lets requests and jobs under way finish within `grace`, and stops.
  void Stop(Duration grace);

  Registry& registry() { return *registry_; }
  jobs::Worker& worker() { return worker_; }
  // Of the listener "api", "public" or "internal"; 0 if this instance's roles have none.
  [[nodiscard]] int port(const std::string& listener) const;
  // "METHOD pattern" for each route of that listener, sorted.
  [[nodiscard]] std::vector<std::string> Routes(const std::string& listener) const;

 private:
  Server(std::unique_ptr<Registry> registry, Roles roles);
  Status Serve();
  http::Router ApiRoutes();
  http::Router PublicRoutes();
  http::Router InternalRoutes();
  Status Ready();
  void RefreshMetrics();
  void ApplyAuth(const Config& config);

  std::unique_ptr<Registry> registry_;
  Roles roles_;
  Credentials credentials_{*registry_};
  ra::Service service_;
  ra::integrity::Service integrity_;
  api::Service api_;
  tlog::ProducerAuth producer_auth_;
  http::RateLimiter per_address_;
  std::atomic<bool> stopping_ = false;
  std::unique_ptr<tlog::NatsPublisher> nats_;
  finder::Finder finder_;
  jobs::Worker worker_;
  Listeners listeners_;
};

}  // namespace ans::cmd
