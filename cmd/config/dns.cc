#include <algorithm>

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

dns::ZoneOptions ReadZone(Section& section) {
  static const std::map<std::string, dns::ProviderOptions (*)(Section&)> kProviders{
      {"rfc2136", ReadRfc2136},
      {"zonefile", ReadZoneFile},
      {"powerdns", ReadPowerDns},
      {"exec", ReadExec}};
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
                   Quote(provider) + " is not one of rfc2136, zonefile, powerdns and exec");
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
  Duration ttl = std::chrono::seconds(config.ra.record_ttl);
  section.Read("record_ttl", ttl, 1s, 24h);
  config.ra.record_ttl = static_cast<std::uint32_t>(ttl / 1s);
  section.Tables("zones", [&](Section& zone) { config.zones.push_back(ReadZone(zone)); });
  section.Check("zones", dns::Zones().Configure(config.zones, config.name_servers));
}

}  // namespace ans::cmd
