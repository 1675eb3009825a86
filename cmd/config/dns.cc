#include <algorithm>

#include <cstdlib>
#include "base/text/strings.h"
#include "cmd/config/config.h"
#include "cmd/config/section.h"

namespace ans::cmd {
namespace {

Result<http::Endpoint> ParseServer(std::string_view text) {
  return http::Endpoint::Parse(text, 53);
}

dns::ProviderOptions ReadRfc2136(Section& section) {
  dns::Rfc2136Options options;
  section.Require("server");
  section.Require("tsig");
  options.server = section.Parsed("server", ParseServer).value_or(options.server);
  options.key =
      section.Take("tsig", dns::TsigKey::Parse(section.Secret("tsig"))).value_or(options.key);
  section.Read("timeout", options.timeout);
  return options;
}

dns::ProviderOptions ReadZoneFile(Section& section) {
  dns::ZoneFileOptions options;
  section.Require("path");
  section.Read("path", options.path);
  section.Read("reload_command", options.reload_command);
  section.Read("include_folder", options.include_folder);
  section.Read("timeout", options.timeout);
  return options;
}

dns::ProviderOptions ReadPowerDns(Section& section) {
  dns::PowerDnsOptions options;
  section.Require("url");
  section.Require("api_key");
  section.Read("url", options.url);
  options.api_key = section.Secret("api_key");
  section.Read("server_id", options.server_id);
  options.trusted_roots = ReadCertificates(section, "roots_file");
  section.Read("allow_plain_http", options.allow_plain_http);
  section.Read("timeout", options.timeout);
  return options;
}

dns::ProviderOptions ReadExec(Section& section) {
  dns::ExecOptions options;
  section.Require("command");
  section.Read("command", options.command);
  section.Tables("environment", [&](Section& variable) {
    std::string name;
    variable.Require("name");
    variable.Require("value");
    variable.Read("name", name);
    options.environment[name] = variable.Secret("value");
  });
  section.Read("timeout", options.timeout);
  return options;
}

// The first of these variables that is set, as AWS's own tools read them.
std::string AwsVariable(std::initializer_list<const char*> names, std::string fallback = "") {
  for (const char* name : names) {
    const char* value = secure_getenv(name);
    if (value != nullptr && !Trim(value).empty()) return std::string(Trim(value));
  }
  return fallback;
}

dns::AwsOptions ReadAws(Section& section) {
  dns::AwsOptions aws;
  aws.access_key_id = section.Secret("access_key_id");
  aws.secret_access_key = section.Secret("secret_access_key");
  aws.session_token = section.Secret("session_token");
  section.Read("web_identity_token_file", aws.web_identity_token_file);
  section.Read("instance_role", aws.instance_role);
  if (aws.access_key_id.empty() && aws.secret_access_key.empty() &&
      aws.web_identity_token_file.empty() && !aws.instance_role) {
    aws.access_key_id = AwsVariable({"AWS_ACCESS_KEY_ID"});
    aws.secret_access_key = AwsVariable({"AWS_SECRET_ACCESS_KEY"});
    aws.session_token = AwsVariable({"AWS_SESSION_TOKEN"});
    aws.web_identity_token_file = AwsVariable({"AWS_WEB_IDENTITY_TOKEN_FILE"});
  }
  aws.role_arn = AwsVariable({"AWS_ROLE_ARN"});
  aws.sts_url = AwsVariable({"AWS_ENDPOINT_URL_STS", "AWS_ENDPOINT_URL"}, aws.sts_url);
  aws.metadata_url = AwsVariable({"AWS_EC2_METADATA_SERVICE_ENDPOINT"}, aws.metadata_url);
  section.Read("role_arn", aws.role_arn);
  section.Read("sts_url", aws.sts_url);
  section.Read("metadata_url", aws.metadata_url);
  return aws;
}

dns::ProviderOptions ReadRoute53(Section& section) {
  dns::Route53Options options{.aws = ReadAws(section)};
  options.url = AwsVariable({"AWS_ENDPOINT_URL_ROUTE_53", "AWS_ENDPOINT_URL"}, options.url);
  section.Read("hosted_zone_id", options.hosted_zone_id);
  section.Read("url", options.url);
  section.Read("region", options.region);
  options.trusted_roots = ReadCertificates(section, "roots_file");
  section.Read("requests_per_second", options.requests_per_second, 1, 10'000);
  section.Read("timeout", options.timeout);
  section.Read("sync_timeout", options.sync_timeout);
  return options;
}

dns::ProviderOptions ReadCloudflare(Section& section) {
  dns::CloudflareOptions options;
  section.Require("api_token");
  options.api_token = section.Secret("api_token");
  section.Read("zone_id", options.zone_id);
  section.Read("url", options.url);
  options.trusted_roots = ReadCertificates(section, "roots_file");
  section.Read("requests_per_second", options.requests_per_second, 1, 10'000);
  section.Read("timeout", options.timeout);
  return options;
}

dns::ZoneOptions ReadZone(Section& section) {
  static const std::map<std::string, dns::ProviderOptions (*)(Section&)> kProviders{
      {"rfc2136", ReadRfc2136}, {"zonefile", ReadZoneFile},     {"powerdns", ReadPowerDns},
      {"route53", ReadRoute53}, {"cloudflare", ReadCloudflare}, {"exec", ReadExec}};
  dns::ZoneOptions zone;
  section.Require("name");
  zone.name = section.Parsed("name", dns::Name::Parse).value_or(zone.name);
  section.ReadEach("name_servers", zone.name_servers, ParseServer);
  std::string provider;
  section.Read("provider", provider);
  if (const auto known = kProviders.find(Lower(provider)); known != kProviders.end()) {
    zone.provider = known->second(section);
  } else if (!provider.empty()) {
    section.Refuse("provider",
                   Quote(provider) +
                       " is not one of rfc2136, zonefile, powerdns, route53, cloudflare and exec");
    section.IgnoreTheRest();
  }
  return zone;
}

}  // namespace

void ReadDns(Section& section, Config& config) {
  section.ReadEach("resolvers", config.resolver.upstreams, ParseServer);
  config.name_servers.resolvers = config.resolver.upstreams;
  section.Read("trust_anchors_file", config.resolver.trust_anchors);
  section.ReadEach("allowed_ranges", config.name_servers.allowed_ranges, http::AddressRange::Parse);
  section.Read("timeout", config.name_servers.timeout);
  section.Read("name_server_port", config.name_servers.port, 1, 65535);
  Duration ttl = std::chrono::seconds(config.ra.record_ttl);
  section.Read("record_ttl", ttl, 1s, 24h);
  config.ra.record_ttl = static_cast<std::uint32_t>(ttl / 1s);
  section.Tables("zones", [&](Section& zone) { config.zones.push_back(ReadZone(zone)); });
  section.Check("zones", dns::Zones().Configure(config.zones, config.name_servers));
}

}  // namespace ans::cmd
