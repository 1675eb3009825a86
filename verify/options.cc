#include "verify/options.h"

#include <cstdlib>

#include "base/os/file.h"
#include "base/text/strings.h"
#include "certs/chain.h"

namespace ans::verify {
namespace {

class Variables {
 public:
  explicit Variables(const std::map<std::string, std::string>& overrides) : overrides_(overrides) {}

  [[nodiscard]] std::string Text(const std::string& name) const {
    if (const auto found = overrides_.find(name); found != overrides_.end()) return found->second;
    const char* value = std::getenv(name.c_str());  // NOLINT(concurrency-mt-unsafe)
    return value != nullptr ? value : "";
  }

  Result<std::string> Required(const std::string& name) const {
    std::string value = Text(name);
    if (!value.empty()) return value;
    return Invalid(name + " is not set, and only a pinned registrar is trusted");
  }

  // The certificates in the file that a variable names, as plain PEM.
  Result<std::string> Certificates(const std::string& name) const {
    const std::string path = Text(name);
    if (path.empty()) return "";
    const std::string file = ANS_TRY(In(name, ReadFile(path)));
    return certs::ChainPem(ANS_TRY(In(name + ": " + path, certs::ParseCertificates(file))));
  }

  [[nodiscard]] std::filesystem::path PinFile() const {
    if (!Text("ANS_PIN_FILE").empty()) return Text("ANS_PIN_FILE");
    if (!Text("XDG_STATE_HOME").empty()) return Text("XDG_STATE_HOME") + "/ans/pins.json";
    return Text("HOME").empty() ? "" : Text("HOME") + "/.local/state/ans/pins.json";
  }

 private:
  const std::map<std::string, std::string>& overrides_;
};

Result<std::optional<dns::AuthorityOptions>> OwnServers(const Variables& variables,
                                                        std::vector<http::AddressRange> allowed) {
  const std::string given = variables.Text("ANS_VERIFY_NAME_SERVERS");
  if (given == "none") return std::nullopt;
  dns::AuthorityOptions servers =
      dns::ResolverOptions().own_servers.value_or(dns::AuthorityOptions());
  servers.allowed_ranges = std::move(allowed);
  for (const std::string& item : SplitList(given)) {
    const auto [zone, server] = ANS_TRY(In("ANS_VERIFY_NAME_SERVERS", dns::ParseZoneServer(item)));
    servers.name_servers[zone].push_back(server);
  }
  return servers;
}

}  // namespace

Result<Options> Options::FromEnvironment(Tier tier,
                                         const std::map<std::string, std::string>& overrides) {
  const Variables variables(overrides);
  Options options{.tier = tier, .pin_file = variables.PinFile()};
  Registrar& registrar = options.registrars.emplace_back();
  registrar.id = ANS_TRY(variables.Required("ANS_REGISTRAR_ID"));
  registrar.url = ANS_TRY(variables.Required("ANS_PUBLIC_URL"));
  registrar.log_key_pin = ANS_TRY(variables.Required("ANS_LOG_KEY_PIN"));
  registrar.root_pin = variables.Text("ANS_ROOT_PIN");
  registrar.identity_roots = ANS_TRY(variables.Certificates("ANS_IDENTITY_ROOTS"));
  options.fetch.trusted_roots = ANS_TRY(variables.Certificates("ANS_WEBPKI_ROOTS"));
  options.dns.trust_anchors = variables.Text("ANS_DNSSEC_ANCHORS");
  for (const std::string& server : SplitList(variables.Text("ANS_DNS"))) {
    options.dns.upstreams.push_back(ANS_TRY(In("ANS_DNS", http::Endpoint::Parse(server, 53))));
  }
  for (const std::string& range : SplitList(variables.Text("ANS_ALLOWED_RANGES"))) {
    options.fetch.allowed_ranges.push_back(
        ANS_TRY(In("ANS_ALLOWED_RANGES", http::AddressRange::Parse(range))));
  }
  options.dns.own_servers = ANS_TRY(OwnServers(variables, options.fetch.allowed_ranges));
  return options;
}

}  // namespace ans::verify
