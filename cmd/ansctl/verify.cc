#include <map>
#include <nlohmann/json.hpp>
#include <string>

#include "base/digest.h"
#include "certs/chain.h"
#include "cmd/ansctl/commands.h"
#include "cmd/ansctl/trust/trust_file.h"
#include "cmd/cli/output.h"
#include "dns/name.h"
#include "verify/checks/versions.h"
#include "verify/verifier.h"

namespace ans::cmd {
namespace {

constexpr int kExitIsWrong = 3;
constexpr int kExitCouldNotCheck = 4;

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
       "ANS_NAME_SERVERS"},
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

Result<verify::Verifier> VerifierOf(const Arguments& arguments, verify::Tier tier) {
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
  return verify::Verifier::Create(std::move(options));
}

Result<verify::Target> TargetOf(const Arguments& arguments) {
  verify::Target target{.host = ANS_TRY(In("HOST", dns::ParseHost(arguments.Text("HOST")))).text()};
  if (arguments.Has("--port")) {
    const std::int64_t port = ANS_TRY(arguments.Int("--port"));
    if (port < 1 || port > 65535) return Invalid("--port: must be from 1 to 65535");
    target.port = static_cast<std::uint16_t>(port);
  }
  if (arguments.Has("--version")) {
    target.version = ANS_TRY(In("--version", verify::ParseVersion(arguments.Text("--version"))));
  }
  if (arguments.Has("--connect")) {
    target.address =
        ANS_TRY(In("--connect", http::Endpoint::Parse(arguments.Text("--connect"), target.port)));
  }
  return target;
}

Status CheckVerifyUsage(const Arguments& arguments, verify::Tier tier) {
  if (arguments.Has("HOST") == arguments.Has("--identity-cert")) {
    return Invalid("give either HOST or --identity-cert FILE");
  }
  for (const std::string option : {"--version", "--connect", "--port"}) {
    if (arguments.Has(option) && !arguments.Has("HOST")) return Invalid(option + " needs HOST");
  }
  if (arguments.Has("--accept-new-key") && tier != verify::Tier::kGold) {
    return Invalid("--accept-new-key needs --tier gold");
  }
  return {};
}

Result<verify::Report> ReportOf(const Arguments& arguments, verify::Tier tier) {
  const auto new_key =
      arguments.Has("--accept-new-key") ? verify::NewKey::kAccept : verify::NewKey::kRefuse;
  if (arguments.Has("HOST")) {
    const verify::Target target = ANS_TRY(TargetOf(arguments));
    return ANS_TRY(VerifierOf(arguments, tier)).CheckServer(target, new_key);
  }
  const std::string file = ANS_TRY(arguments.File("--identity-cert"));
  const certs::Chain chain = ANS_TRY(In("--identity-cert", certs::ParseChain(file)));
  return ANS_TRY(VerifierOf(arguments, tier)).CheckIdentity(chain, new_key);
}

Result<int> RunVerify(const Arguments& arguments) {
  const auto tier = In("--tier", verify::ParseTier(arguments.Text("--tier")));
  if (const Status usage = tier ? CheckVerifyUsage(arguments, *tier) : Failure(tier.error());
      !usage) {
    PrintError(arguments, usage.error());
    return kExitUsage;
  }
  const verify::Report report = ANS_TRY(ReportOf(arguments, *tier));
  if (arguments.Has("--json")) {
    PrintResult(arguments, report.ToJson());
  } else {
    for (const std::string& line : report.Lines()) PrintLine(line);
  }
  const verify::Check* culprit = report.culprit();
  if (culprit != nullptr && culprit->name == "connection" && !arguments.Has("--connect")) {
    PrintProgress("If the agent listens elsewhere, say where with --connect IP:PORT.");
  }
  if (report.verified()) return kExitOk;
  return report.outcome() == verify::Outcome::kFailed ? kExitIsWrong : kExitCouldNotCheck;
}

}  // namespace

Command VerifyCommand() {
  Command command{
      .name = "verify",
      .summary = "Checks an agent. Exits with 3 if a check fails, and with 4 if one cannot run",
      .example = "ansctl verify support.example.com --tier gold",
      .options = {{"HOST", "", "The server to check"},
                  {"--identity-cert", "FILE", "A client's identity certificate to check instead"},
                  {"--tier", "TIER", "bronze, silver or gold", false, "", "silver"},
                  {"--version", "VERSION", "The version that it must be"},
                  {"--port", "PORT", "The server's port, if it is not 443"},
                  {"--connect", "IP:PORT", "Connect here instead of to the host's address"},
                  {"--accept-new-key", "", "At gold, keep a changed key if all else passes"}},
      .run = RunVerify};
  for (Option& option : TrustOptions()) command.options.push_back(std::move(option));
  return command;
}

}  // namespace ans::cmd
