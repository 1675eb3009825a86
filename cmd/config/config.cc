#include "cmd/config/config.h"

#include <unistd.h>

#include <algorithm>
#include <array>
#include <nlohmann/json.hpp>

#include "base/http/socket.h"
#include "base/http/url.h"
#include "base/os/file.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "certs/chain.h"
#include "cmd/config/section.h"

namespace ans::cmd {
namespace {

namespace fs = std::filesystem;

constexpr std::int64_t kMany = 1'000'000'000;

std::string HostName() {
  std::array<char, 256> name{};
  gethostname(name.data(), name.size() - 1);
  return name.data();
}

void ReadIdentifier(Section& section, const std::string& key, std::string& value) {
  section.Read(key, value);
  if (!tlog::IsIdentifier(value)) section.Refuse(key, "must be 1 to 128 of A-Z a-z 0-9 . _ : -");
}

void ReadRegistry(Section& section, Config& config) {
  ra::Options& ra = config.ra;
  section.Require("registrar_id");
  section.Require("public_url");
  ReadIdentifier(section, "registrar_id", ra.registrar_id);
  ra.ra_id = HostName();
  ReadIdentifier(section, "ra_id", ra.ra_id);
  section.Read("public_url", ra.public_url);
  config.log.origin = CheckBaseUrl(section, "public_url", ra.public_url);
  std::string official_log_url;
  section.Read("official_log_url", official_log_url);
  if (!official_log_url.empty()) {
    CheckBaseUrl(section, "official_log_url", official_log_url);
    ra.official_log_url = official_log_url;
  }
  section.Read("protocols", ra.protocols);
  for (std::string& protocol : ra.protocols) {
    protocol = Lower(protocol);
    section.Check("protocols", dns::CheckLabel(protocol));
    if (protocol == "ans") section.Refuse("protocols", "ans is the scheme of short names");
  }
  fs::path state_dir = section.Resolve("state");
  section.Read("state_dir", state_dir);
  section.Read("log_level", config.log_level);
  if (std::ranges::count(Split("debug info warn error off", ' '), Lower(config.log_level)) == 0) {
    section.Refuse("log_level", "must be debug, info, warn, error or off");
  }
  config.fetch.trusted_roots = ReadCertificates(section, "web_roots_file");

  config.ca.public_url = ra.public_url;
  config.log.registrar_id = ra.registrar_id;
  config.log.ra_id = ra.ra_id;
  config.log.head_file = state_dir / "log-head.json";
}

void ReadListener(Section& section, http::ServerOptions& options) {
  const auto parse = [](std::string_view text) { return http::Endpoint::Parse(text); };
  if (const auto endpoint = section.Parsed("address", parse)) {
    options.address = endpoint->address;
    options.port = endpoint->port;
  }
  section.Read("behind_proxy", options.behind_proxy);
  const std::string chain = section.File("tls_certificate_file");
  const std::string key = section.File("tls_key_file");
  if (!chain.empty() || !key.empty()) {
    section.Require("tls_certificate_file");
    section.Require("tls_key_file");
    const auto parsed_chain = section.Take("tls_certificate_file", certs::ParseBundle(chain));
    const auto parsed_key = section.Take("tls_key_file", certs::PrivateKey::Parse(key));
    if (!parsed_chain || !parsed_key) return;
    options.tls = {certs::ChainPem(*parsed_chain), parsed_key->pem()};
    section.Take("tls_key_file", http::NewTlsContext(*options.tls));
  } else if (!options.behind_proxy && !http::IsLoopback(options.address)) {
    section.Refuse("address",
                   "is not loopback, so set tls_certificate_file and tls_key_file, or "
                   "behind_proxy = true if a proxy in front does TLS");
  }
}

void ReadKeys(Section& section, Config& config) {
  section.Require("master_key");
  const auto master =
      section.Take("master_key", certs::MasterKey::Parse(section.Secret("master_key")));
  certs::KeyStoreOptions keys{.master_key = master.value_or(certs::MasterKey::Generate())};
  section.ReadEach("other_master_key_files", keys.other_master_keys,
                   [&](const std::string& path) -> Result<certs::MasterKey> {
                     return In(path,
                               certs::MasterKey::Parse(ANS_TRY(ReadFile(section.Resolve(path)))));
                   });
  section.Table("pkcs11", [&](Section& table) {
    if (table.empty()) return;
    certs::TokenOptions token;
    for (const char* key : {"module", "token", "pin"}) table.Require(key);
    table.Read("module", token.module);
    table.Read("token", token.label);
    token.pin = table.Secret("pin");
    std::vector<certs::KeyPurpose> purposes;
    table.ReadEach("purposes", purposes, certs::ParseKeyPurpose);
    using enum certs::KeyPurpose;
    if (!table.Has("purposes")) purposes = {kRoot, kIntermediate, kBundle, kLog, kBadge};
    token.purposes = {purposes.begin(), purposes.end()};
    keys.token = std::move(token);
  });
  config.keys = std::move(keys);
}

void ReadCa(Section& section, ca::Options& ca) {
  section.Read("organization", ca.organization);
  section.Read("certificate_lifetime", ca.certificate_lifetime);
  section.Read("intermediate_lifetime", ca.intermediate_lifetime);
  section.Read("root_lifetime", ca.root_lifetime);
  section.Read("crl_lifetime", ca.crl_lifetime);
  section.Read("ocsp_lifetime", ca.ocsp_lifetime);
  section.Read("bundle_lifetime", ca.bundle_lifetime);
  section.Read("bundle_soak", ca.bundle_soak);
  section.Read("cache_max_age", ca.cache_max_age);
}

Result<certs::KeySet> ParseKeySetFile(const std::string& bytes) {
  return certs::ParseKeySet(ANS_TRY(ParseJson(ANS_TRY(DecodeText(bytes)))));
}

std::optional<api::JwtAuth> ReadJwt(Section& section) {
  if (section.empty()) return std::nullopt;
  api::JwtAuth jwt;
  for (const char* key : {"keys_file", "issuer", "audience"}) section.Require(key);
  jwt.keys =
      section.Take("keys_file", ParseKeySetFile(section.File("keys_file"))).value_or(jwt.keys);
  section.Read("issuer", jwt.policy.issuer);
  section.Read("audience", jwt.policy.audience);
  return jwt;
}

void ReadLog(Section& section, Config& config) {
  section.Read("origin", config.log.origin);
  config.ra.key_records_name = section.Parsed("key_records_name", dns::Name::Parse);
  section.Read("producer_key_lifetime", config.log.producer_key_lifetime);
  section.Read("producer_key_overlap", config.log.producer_key_overlap);
  section.Read("cache_bytes", config.log.cache_bytes, 0, INT64_MAX);
  section.Table("producer_jwt", [&](Section& table) { config.producer_jwt = ReadJwt(table); });
  section.Table("nats", [&](Section& table) {
    if (table.empty()) return;
    tlog::NatsOptions& nats = config.nats.emplace();
    table.Require("url");
    table.Read("url", nats.url);
    table.Read("user", nats.user);
    nats.password = table.Secret("password");
    nats.token = table.Secret("token");
    fs::path credentials;
    table.Read("credentials_file", credentials);
    nats.credentials_file = credentials;
    nats.trusted_roots = ReadCertificates(table, "roots_file");
    table.Read("stream", nats.stream);
    table.Read("subject", nats.subject);
  });
}

void ReadLifecycle(Section& section, ra::Options& ra) {
  section.Read("deadline", ra.deadline);
  section.Read("grace_period", ra.grace_period);
  section.Read("remediation_period", ra.remediation_period);
  section.Read("renewal_overlap", ra.renewal_overlap);
  section.Read("expiry_warning", ra.expiry_warning);
  section.Read("status_proof_lifetime", ra.status_proof_lifetime);
}

void ReadOrganizationService(Section& section, ra::Options& ra) {
  if (section.empty()) return;
  ra::OrganizationService& service = ra.organization_service.emplace();
  section.Require("url");
  section.Read("url", service.url);
  section.Check("url", CheckServiceUrl(service.url));
  service.token = section.Secret("token");
  service.trusted_roots = ReadCertificates(section, "roots_file");
}

void ReadFetch(Section& section, http::FetchOptions& fetch) {
  section.Read("max_bytes", fetch.max_bytes, 1, kMany);
  section.Read("timeout", fetch.timeout);
  section.Read("max_redirects", fetch.max_redirects, 0, 20);
  section.ReadEach("allowed_ranges", fetch.allowed_ranges, http::AddressRange::Parse);
}

void ReadLimits(Section& section, Config& config) {
  for (http::ServerOptions* listener : {&config.api, &config.public_listener, &config.internal}) {
    section.Read("body_bytes", listener->max_body_bytes, 1024, kMany);
    section.Read("json_depth", listener->max_json_depth, 8, 256);
    section.Read("connections", listener->max_connections, 1, 20'000);
    section.Read("io_timeout", listener->io_timeout);
  }
  section.Read("card_bytes", config.ra.max_card_bytes, 1, kMany);
  section.Read("pending_per_provider", config.ra.max_pending, 1, kMany);
  section.Read("orders_before_proof", config.ra.orders_before_proof, 0, kMany);
  section.Read("versions_per_host", config.ra.max_versions, 2, 1000);
  section.Read("record_set_bytes", config.ra.max_record_set_bytes, 512, 60'000);
  section.Read("record_set_values", config.ra.max_record_set_values, 2, 4000);
  section.Read("page", config.ra.max_page, 1, 100'000);
  config.log.max_page = config.ra.max_page;
  section.Read("event_streams", config.log.max_streams, 0, 20'000);
  section.Read("running_jobs", config.jobs.max_running, 1, 10'000);
  section.Read("requests_per_key", config.per_key.per_second, 0, 1'000'000);
  section.Read("burst_per_key", config.per_key.burst, 1, 1'000'000);
  section.Read("requests_per_address", config.per_address.per_second, 0, 1'000'000);
  section.Read("burst_per_address", config.per_address.burst, 1, 1'000'000);
}

void ReadRoot(Section& root, Config& config) {
  root.Table("finder", [&](Section& table) { ReadFinder(table, config.finder); });
  config.finder_only = !config.finder.logs.empty() && !root.Has("registry");
  if (!config.finder_only) {
    root.Table("registry", [&](Section& table) { ReadRegistry(table, config); });
  }
  if (config.finder.public_url.empty()) config.finder.public_url = config.ra.public_url;
  root.Table("database", [&](Section& table) {
    table.Require("url");
    config.database.url = table.Secret("url");
    config.replica_url = table.Secret("replica_url");
    table.Read("max_connections", config.database.max_connections, 2, 1000);
    table.Read("statement_timeout", config.database.statement_timeout);
  });
  root.Table("listen", [&](Section& listen) {
    for (http::ServerOptions* listener : {&config.api, &config.public_listener, &config.internal}) {
      listen.Table(listener->name, [&](Section& table) { ReadListener(table, *listener); });
    }
  });
  root.Table("limits", [&](Section& table) { ReadLimits(table, config); });
  if (config.finder_only) return;
  root.Table("keys", [&](Section& table) { ReadKeys(table, config); });
  ReadAcme(root, config);
  root.Table("ca", [&](Section& table) { ReadCa(table, config.ca); });
  root.Check("ca", ca::CheckOptions(config.ca));
  root.Table("dns", [&](Section& table) { ReadDns(table, config); });
  root.Table("domain_connect", [&](Section& table) { ReadDomainConnect(table, config); });
  root.Table("log", [&](Section& table) { ReadLog(table, config); });
  root.Table("lifecycle", [&](Section& table) { ReadLifecycle(table, config.ra); });
  root.Table("organization_service",
             [&](Section& table) { ReadOrganizationService(table, config.ra); });
  root.Table("api_jwt", [&](Section& table) {
    config.api_jwt = ReadJwt(table);
    if (config.api_jwt) table.Read("provider_claim", config.api_jwt->provider_claim);
  });
  root.Table("monitor", [&](Section& table) { ReadMonitor(table, config.monitor); });
  root.Table("identity", [&](Section& table) { ReadIdentity(table, config.identity); });
  root.Table("fetch", [&](Section& table) { ReadFetch(table, config.fetch); });
}

std::map<std::string, std::string> FixedSettings(const Json& document) {
  std::map<std::string, std::string> settings;
  const Json flat = document.flatten();
  for (const auto& [pointer, value] : flat.items()) {
    std::string path = pointer.substr(1);
    std::ranges::replace(path, '/', '.');
    const auto within = [&](const char* prefix) { return path.starts_with(prefix); };
    if (!path.contains(".tls_") &&
        std::ranges::none_of(
            std::array{"keys.", "dns.zones", "api_jwt", "log.producer_jwt", "registry.log_level"},
            within)) {
      settings[path] = DumpJson(value);
    }
  }
  return settings;
}

Result<Json> ReadDocument(const fs::path& file) {
  return In(file.string(), ParseToml(ANS_TRY(ReadTextFile(file))));
}

}  // namespace

std::string CheckBaseUrl(Section& section, const char* key, std::string& text) {
  while (text.ends_with('/')) text.pop_back();
  const auto url = section.Take(key, http::Url::Parse(text));
  if (!url) return "";
  if (!url->scheme.starts_with("http") || text.find_first_of("?#;") != std::string::npos ||
      text.size() > 300) {
    section.Refuse(key, "must be an http or https URL of at most 300 bytes without ? # or ;");
  }
  return url->host;
}

Status CheckServiceUrl(const std::string& text) {
  const http::Url url = ANS_TRY(http::Url::Parse(text));
  if (url.secure()) return {};
  return Invalid("must be https, or http to a loopback address");
}

std::string ReadCertificates(Section& section, const std::string& key) {
  const std::string bytes = section.File(key);
  if (bytes.empty()) return "";
  return certs::ChainPem(
      section.Take(key, certs::ParseCertificates(bytes)).value_or(certs::Chain()));
}

Result<Config> LoadConfig(const fs::path& file) {
  const Json document = ANS_TRY(ReadDocument(file));
  Config config;
  ANS_TRY(In(file.string(), Section::ReadAll(document, fs::absolute(file).parent_path(),
                                             [&](Section& root) { ReadRoot(root, config); })));
  config.fixed_settings = FixedSettings(document);
  return config;
}

Result<std::optional<fs::path>> CreateMasterKey(const fs::path& file) {
  const Json document = ANS_TRY(ReadDocument(file));
  const Json named = document.value("/keys/master_key_file"_json_pointer, Json());
  if (!named.is_string()) return std::nullopt;
  fs::path path = fs::absolute(file).parent_path() / named.get<std::string>();
  std::error_code unreadable;
  if (fs::exists(path, unreadable) || unreadable) return std::nullopt;
  ANS_TRY(WriteFileAtomically(path, certs::MasterKey::Generate().text() + "\n", kPrivateFile));
  return path;
}

}  // namespace ans::cmd
