#include "cmd/ansd/registry.h"

#include <functional>
#include "base/db/primary.h"
#include "cmd/ansd/credentials.h"
#include "dns/domain_connect/service.h"
#include "finder/index.h"
#include "identity/service.h"
#include "ra/lifecycle/outbox.h"

namespace ans::cmd {
namespace {

dns::domain_connect::Vault VaultIn(certs::KeyStore& keys) {
  return {std::bind_front(&certs::KeyStore::KeepSecret, &keys),
          std::bind_front(&certs::KeyStore::LoadSecret, &keys),
          std::bind_front(&certs::KeyStore::DestroySecret, &keys)};
}

}  // namespace

std::vector<db::Schema> Schemas() {
  return {{"base", base::MigrationFiles()}, {"certs", certs::MigrationFiles()},
          {"dns", dns::MigrationFiles()},   {"acme", acme::MigrationFiles()},
          {"ca", ca::MigrationFiles()},     {"tlog", tlog::MigrationFiles()},
          {"ra", ra::MigrationFiles()},     {"identity", identity::MigrationFiles()},
          {"cmd", MigrationFiles()},        {"finder", finder::MigrationFiles()}};
}

Status CheckKeyRecordsName(const Config& config, const dns::Zones& zones) {
  const auto& name = config.ra.key_records_name;
  if (!name || zones.ManagedZone(*name)) return {};
  return Invalid("log.key_records_name: " + name->text() + " is in no zone that has a provider");
}

Result<std::unique_ptr<Registry>> Registry::Open(Config config, const Clock& clock) {
  std::unique_ptr<Registry> registry(new Registry(std::move(config), clock));
  ANS_TRY(registry->Wire());
  return registry;
}

Registry::Registry(Config loaded, const Clock& clock)
    : config(std::move(loaded)),
      clock(clock),
      database(db::OnPrimary(config.database)),
      listener(database.options().url),
      publisher_(database, zones, clock),
      changes_(listener),
      organization_client_(
          {.trusted_roots =
               config.ra.organization_service.value_or(ra::OrganizationService()).trusted_roots}) {}

Registry::~Registry() = default;

Status Registry::Wire() {
  ANS_TRY(db::CheckSchema(database, Schemas()));
  if (!config.keys) return Invalid("keys.master_key: is required");
  keys = ANS_TRY(In("keys", certs::KeyStore::Open(database, clock, *config.keys)));
  acme = ANS_TRY(In("acme", acme::Client::CreateList(database, *keys, clock, config.AcmeList())));
  ANS_TRY(In("dns.zones", zones.Configure(config.zones, config.name_servers)));
  ANS_TRY(CheckKeyRecordsName(config, zones));
  dns::ResolverOptions resolving = config.resolver;
  resolving.own_servers = config.name_servers;
  for (const dns::ZoneOptions& zone : config.zones) {
    resolving.own_servers->zones.insert(zone.name);
    resolving.own_servers->name_servers[zone.name] = zone.name_servers;
  }
  resolver_ = std::make_unique<dns::Resolver>(ANS_TRY(In("dns", dns::Resolver::Create(resolving))));

  http::FetchOptions fetch = config.fetch;
  // Hosts must look the same to fetches as to checks, and leave no denial in a cache.
  fetch.resolve = [this](const std::string& host) { return resolver_->Addresses(host); };
  fetcher_ = std::make_unique<http::Fetcher>(fetch);
  web_roots_ = std::make_unique<certs::Roots>(
      ANS_TRY(fetch.trusted_roots.empty() ? certs::Roots::System()
                                          : certs::Roots::Parse(fetch.trusted_roots)));

  std::error_code failed;  // the log says so if it cannot write there
  std::filesystem::create_directories(config.log.head_file.parent_path(), failed);
  log = std::make_unique<tlog::Log>(database, listener, *keys, clock, config.log);
  ANS_TRY(In("log", log->Initialize()));
  if (!config.replica_url.empty()) {
    db::DatabaseOptions options = config.database;
    options.url = config.replica_url;
    replica_ = std::make_unique<db::Database>(options);
    replica_log_ = log->OnReplica(*replica_);
  }
  ca = std::make_unique<ca::Authority>(database, listener, *keys, clock, ra::NoticesTo(*log),
                                       config.ca);
  ANS_TRY(In("ca", ca->Initialize()));

  if (config.domain_connect) {
    domain_connect_ = std::make_unique<dns::domain_connect::Service>(
        *config.domain_connect,
        dns::domain_connect::Service::Parts{database, clock, zones.authority(), *resolver_,
                                            *fetcher_, VaultIn(*keys)});
  }
  context_ = std::make_unique<ra::Context>(
      config.ra, clock, database, changes_, *ca, *log, *acme, zones, publisher_, *resolver_,
      *fetcher_, organization_client_, *web_roots_, domain_connect_.get());
  return {};
}

}  // namespace ans::cmd
