#include "cmd/ansctl/trust/verifier_options.h"

#include <algorithm>
#include <map>

#include "base/digest.h"
#include "certs/chain.h"
#include "cmd/ansctl/trust/trust_file.h"

namespace ans::cmd {
namespace {

// The library reads these variables itself, and an option takes its variable's place.
std::vector<Option> TrustOptions() {
  return {
      {"--registrar", "ID", "The registrar to trust", false, "ANS_REGISTRAR_ID"},
      {"--public-url", "URL", "Its public listener", false, "ANS_PUBLIC_URL"},
      {"--log-key-pin", "HASH", "The fingerprint of one of its log keys", false, "ANS_LOG_KEY_PIN"},
      {"--root-pin", "HASH", "The fingerprint of one of its roots", false, "ANS_ROOT_PIN"},
      {"--identity-roots", "FILE", "Its roots, instead of a pin", false, "ANS_IDENTITY_ROOTS"},
      {"--federation", "FILE", "Trust the registrars of an installed list instead", false,
       "ANS_FEDERATION"},
      {"--web-roots", "FILE", "Public roots, instead of the system's", false, "ANS_WEBPKI_ROOTS"},
      {"--dns", "IP:PORT", "Resolvers, instead of the system's", false, "ANS_DNS"},
      {"--name-servers", "ZONE=IP:PORT,...",
       "Zones' own servers, if DNS does not lead to them; `none` asks only the resolvers", false,
       "ANS_VERIFY_NAME_SERVERS"},
      {"--dnssec-anchors", "FILE", "Instead of the DNS root's", false, "ANS_DNSSEC_ANCHORS"},
      {"--allowed-ranges", "CIDR", "Private addresses that cards and schemas may come from", false,
       "ANS_ALLOWED_RANGES", "", "--allow-ranges"},
      {"--pin-file", "FILE", "Where gold keeps keys", false, "ANS_PIN_FILE"},
  };
}

// Never empty.
Result<std::vector<verify::Registrar>> FederatedRegistrars(const std::string& file) {
  const ca::FederationList list = ANS_TRY(ReadInstalledFederation(file, SystemClock().Now()));
  std::vector<verify::Registrar> registrars;
  registrars.reserve(list.registrars.size());
  for (const ca::Registrar& member : list.registrars) {
    registrars.push_back({.id = member.registrar_id,
                          .url = member.url,
                          .log_key_pin = FormatDigest(member.log_keys.back().key.sha256()),
                          .identity_roots = certs::ChainPem(member.roots)});
  }
  return registrars;
}

}  // namespace

std::vector<Option> WithTrustOptions(std::vector<Option> options) {
  std::ranges::move(TrustOptions(), std::back_inserter(options));
  return options;
}

Result<verify::Options> VerifierOptionsOf(const Arguments& arguments, verify::Tier tier) {
  std::map<std::string, std::string> variables;
  for (const Option& option : TrustOptions()) {
    if (arguments.Has(option.name)) variables[option.environment] = arguments.Text(option.name);
  }
  std::vector<verify::Registrar> federated;
  if (arguments.Has("--federation")) {
    federated = ANS_TRY(In("--federation", FederatedRegistrars(arguments.Text("--federation"))));
    // FromEnvironment demands one registrar.
    variables["ANS_REGISTRAR_ID"] = federated[0].id;
    variables["ANS_PUBLIC_URL"] = federated[0].url;
    variables["ANS_LOG_KEY_PIN"] = federated[0].log_key_pin;
  }
  verify::Options options = ANS_TRY(verify::Options::FromEnvironment(tier, variables));
  if (!federated.empty()) options.registrars = std::move(federated);
  return options;
}

}  // namespace ans::cmd
