#pragma once
#include <memory>
#include <vector>

#include "base/db/listener.h"
#include "base/db/migrate.h"
#include "ca/authority.h"
#include "cmd/config/config.h"
#include "dns/ledger/publisher.h"
#include "ra/context.h"
#include "ra/model/changes.h"

namespace ans::cmd {

// Every folder's schema, in the order in which they depend on each other.
std::vector<db::Schema> Schemas();

// That the log's key records, if they are wanted, can be written.
Status CheckKeyRecordsName(const Config& config, const dns::Zones& zones);

// The parts of a registry, wired together. It serves nothing and runs no job: see Server.
class Registry {
 public:
  // The schema must be current. Makes the CA and the log if they do not exist.
  static Result<std::unique_ptr<Registry>> Open(Config config, const Clock& clock);
  ~Registry();

  const Config config;
  const Clock& clock;
  db::Database database;
  db::Listener listener;
  std::unique_ptr<certs::KeyStore> keys;
  std::unique_ptr<tlog::Log> log;
  std::unique_ptr<ca::Authority> ca;
  std::unique_ptr<acme::Client> acme;
  dns::Zones zones;

  // The log as the public reads it: from the replica, if there is one.
  tlog::Log& public_log() { return replica_log_ ? *replica_log_ : *log; }
  [[nodiscard]] const ra::Context& context() const { return *context_; }

 private:
  Registry(Config loaded, const Clock& clock);
  Status Wire();

  std::unique_ptr<db::Database> replica_;
  std::unique_ptr<tlog::Log> replica_log_;
  dns::Publisher publisher_;
  ra::Changes changes_;
  http::Client organization_client_;
  std::unique_ptr<dns::Resolver> resolver_;
  std::unique_ptr<http::Fetcher> fetcher_;
  std::unique_ptr<certs::Roots> web_roots_;
  std::unique_ptr<dns::domain_connect::Service> domain_connect_;
  std::unique_ptr<ra::Context> context_;
};

}  // namespace ans::cmd
