#include <nlohmann/json.hpp>
#include <string>

#include "certs/chain.h"
#include "cmd/ansctl/commands.h"
#include "cmd/ansctl/trust/verifier_options.h"
#include "cmd/cli/output.h"
#include "dns/name.h"
#include "verify/checks/versions.h"
#include "verify/verifier.h"

namespace ans::cmd {
namespace {

constexpr int kExitIsWrong = 3;
constexpr int kExitCouldNotCheck = 4;

Result<verify::Verifier> VerifierOf(const Arguments& arguments, verify::Tier tier) {
  return verify::Verifier::Create(ANS_TRY(VerifierOptionsOf(arguments, tier)));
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
  command.options = WithTrustOptions(std::move(command.options));
  return command;
}

}  // namespace ans::cmd
