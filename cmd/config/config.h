#pragma once
#include <filesystem>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "acme/client.h"
#include "api/auth.h"
#include "base/db/database.h"
#include "base/http/fetcher.h"
#include "base/http/rate_limiter.h"
#include "base/http/server.h"
#include "base/jobs/worker.h"
#include "ca/options.h"
#include "certs/custody/key_store.h"
#include "dns/domain_connect/options.h"
#include "dns/lookup/resolver.h"
#include "dns/zones.h"
#include "finder/options.h"
#include "identity/options.h"
#include "ra/integrity/options.h"
#include "ra/options.h"
#include "tlog/log.h"
#include "tlog/nats.h"

namespace ans::cmd {

// ansd's configuration file, checked, with the secrets and files that it names read in.
// docs/configuration.md describes every key.
struct Config {
  std::string log_level = "info";
  db::DatabaseOptions database;
  std::string replica_url;  // empty if there is none
  jobs::WorkerOptions jobs;
  std::optional<certs::KeyStoreOptions> keys;  // always set once loaded, unless `finder_only`

  http::ServerOptions api{.name = "api", .port = 8080};
  http::ServerOptions public_listener{.name = "public", .port = 8081};
  http::ServerOptions internal{.name = "internal", .port = 8082};
  http::RateLimit per_key{.per_second = 1000, .burst = 5000};
  http::RateLimit per_address{.per_second = 1000, .burst = 5000};
  std::optional<api::JwtAuth> api_jwt;
  std::optional<api::JwtAuth> producer_jwt;

  ra::Options ra;
  ra::integrity::Options monitor;
  ca::Options ca;
  tlog::LogOptions log;
  std::optional<tlog::NatsOptions> nats;
  acme::Options acme;                     // the first CA
  std::vector<acme::Options> later_acme;  // and the others, in order
  identity::Options identity;

  std::vector<dns::ZoneOptions> zones;
  dns::AuthorityOptions name_servers;
  dns::ResolverOptions resolver;
  std::optional<dns::domain_connect::Options> domain_connect;
  http::FetchOptions fetch;  // its trusted_roots also judge callers' own server certificates

  // The text of each setting that only a restart can change, by its path.
  std::map<std::string, std::string> fixed_settings;

  finder::Options finder;
  bool finder_only = false;  // it names logs to follow, and no registry

  [[nodiscard]] std::vector<acme::Options> AcmeList() const;
};

// Errors name the file and the key.
Result<Config> LoadConfig(const std::filesystem::path& file);

// Makes the master key's file if the configuration names one that does not exist. Returns its
// path if so.
Result<std::optional<std::filesystem::path>> CreateMasterKey(const std::filesystem::path& file);

class Section;
// The [acme] table, or the [[acme]] tables.
void ReadAcme(Section& root, Config& config);
// The [dns] table.
void ReadDns(Section& section, Config& config);
// The [domain_connect] table, after [registry].
void ReadDomainConnect(Section& section, Config& config);
// The [monitor] table.
void ReadMonitor(Section& section, ra::integrity::Options& options);
// For a URL to which secrets and decisions travel: https, or http to a loopback address.
Status CheckServiceUrl(const std::string& text);
// Drops final slashes, and returns the host.
std::string CheckBaseUrl(Section& section, const char* key, std::string& text);
// The [finder] table.
void ReadFinder(Section& section, finder::Options& options);
// The [identity] table.
void ReadIdentity(Section& section, identity::Options& options);
// A file of certificates as PEM, however it was saved. Empty if the key is absent.
std::string ReadCertificates(Section& section, const std::string& key);

}  // namespace ans::cmd
