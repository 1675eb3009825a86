#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include "base/os/file.h"
#include "base/text/strings.h"
#include "certs/chain.h"
#include "certs/signer.h"
#include "cmd/ansctl/admin/admin.h"
#include "cmd/cli/output.h"

namespace ans::cmd {
namespace {

// Gives a step's own members of the request.
using StepMembers = std::function<Result<Json>(const Arguments&)>;

// What to do next comes last, where the eye lands.
int PrintCaReport(const Arguments& arguments, const Json& report) {
  if (arguments.Has("--json")) return PrintResult(arguments, report);
  PrintTable(report.at("issuers"), {"id", "role", "status", "not_after", "live_certificates"});
  PrintLine("");
  if (const Json revoked = report.value("revoked", Json::array()); !revoked.empty()) {
    PrintLine(fmt::format(
        "{} ({} of {} shown):", report.value("dry_run", false) ? "Would be revoked" : "Revoked",
        revoked.size(), report.value("revoked_count", 0)));
    PrintTable(revoked, {"host", "serial", "registration_id"}, 2);
    PrintLine("");
  }
  PrintLine("Pin for new peers: " + report.value("pin", ""));
  PrintLine(report.value("summary", ""));
  for (const Json& warning : report.at("warnings"))
    PrintLine("Warning: " + warning.get<std::string>());
  if (report.value("revoked_count", 0) > 0 && report.value("changed", false)) {
    PrintLine(
        "Agents that had no other identity certificate are revoked, and must register again.");
  }
  PrintLine("Next: " + report.value("next_step", ""));
  return kExitOk;
}

Result<Json> TakeCaStep(const Arguments& arguments, const std::string& step, Json request) {
  request["dry_run"] = arguments.Has("--dry-run");
  if (arguments.Has("--force")) request["force"] = true;
  Api api = ANS_TRY(Api::Connect(arguments, Access::kOperator));
  Result<Json> report = api.Send("POST", "/admin/ca/" + step, request);
  if (report) return report;
  Error& error = report.error();
  error.message +=
      error.transient()
          ? ". A step is taken whole or not at all: `ansctl admin ca status` shows which"
          : ". Nothing was changed";
  if (error.code == "LIVE_CERTIFICATES")
    error.message += ". With --force --dry-run, this command lists what --force would revoke";
  return report;
}

std::vector<Option> CaStepOptions(std::vector<Option> options) {
  options.push_back({"--dry-run", "", "Only check the step, and say what it would do"});
  return Api::WithOptions(Access::kOperator, std::move(options));
}

Result<Json> IssuerAndReason(const Arguments& arguments) {
  Json request = Json::object();
  for (const char* name : {"ISSUER", "--issuer"}) {
    if (arguments.Has(name)) request["issuer"] = arguments.Text(name);
  }
  if (arguments.Has("--reason")) request["reason"] = arguments.Text("--reason");
  return request;
}

// `step` is the route below /admin/ca, and also the command's words.
Command CaStep(const std::string& step, std::string summary, const std::string& example,
               std::vector<Option> options = {}, StepMembers members = IssuerAndReason) {
  const std::vector<std::string> words = Split(step, '/');
  return {words.back(), std::move(summary), "ansctl admin ca " + Join(words, " ") + " " + example,
          CaStepOptions(std::move(options)),
          [step, members = std::move(members)](const Arguments& arguments) -> Result<int> {
            Json request = ANS_TRY(members(arguments));
            return PrintCaReport(arguments,
                                 ANS_TRY(TakeCaStep(arguments, step, std::move(request))));
          }};
}

// Read here, so that a fault names its option and only clean PEM travels.
Result<Json> ImportedFiles(const Arguments& arguments) {
  certs::Chain chain = ANS_TRY(In("--cert", certs::ParseChain(ANS_TRY(arguments.File("--cert")))));
  Json request{{"certificate", chain.front().pem()}};
  chain.erase(chain.begin());
  if (arguments.Has("--chain")) {
    const auto more =
        ANS_TRY(In("--chain", certs::ParseCertificates(ANS_TRY(arguments.File("--chain")))));
    chain.insert(chain.end(), more.begin(), more.end());
  }
  request["chain"] = certs::ChainPem(chain);
  if (arguments.Has("--key")) {
    request["key"] =
        ANS_TRY(In("--key", certs::PrivateKey::Parse(ANS_TRY(arguments.File("--key"))))).pem();
  }
  return request;
}

Result<int> ShowCaStatus(const Arguments& arguments) {
  Api api = ANS_TRY(Api::Connect(arguments, Access::kOperator));
  return PrintCaReport(arguments, ANS_TRY(api.Get("/admin/ca")));
}

Result<int> RequestIntermediate(const Arguments& arguments) {
  const Json report = ANS_TRY(TakeCaStep(arguments, "csr", Json::object()));
  const std::string csr = report.value("csr", "");
  if (arguments.Has("--out") && !arguments.Has("--dry-run"))
    ANS_TRY(In("--out", WriteFileAtomically(arguments.Text("--out"), csr)));
  if (arguments.Has("--json")) return PrintResult(arguments, report);
  if (!arguments.Has("--out") && !csr.empty()) {
    for (const std::string& line : Split(Trim(csr), '\n')) PrintLine(line);
  }
  PrintProgress(report.value("summary", ""));
  PrintProgress("Next: " + report.value("next_step", ""));
  return kExitOk;
}

Option ForceRevocation() {
  return {"--force", "", "Revoke the live certificates that are in the way, and their agents"};
}

Command CaRotateCommands() {
  return {.name = "rotate",
          .summary = "Replace the root in three steps, or the intermediate in one",
          .subcommands = {
              CaStep("rotate/start", "A new root joins the trust bundle. The old one still issues",
                     "--dry-run"),
              CaStep("rotate/switch", "The new root's intermediate takes over", "--dry-run",
                     {{"--force", "", "Even if peers have not had time to fetch the new root"}}),
              CaStep("rotate/finish", "The old root leaves the trust bundle", "--dry-run",
                     {ForceRevocation()}),
              CaStep("rotate/abort", "Go back to the old root", "--dry-run", {ForceRevocation()}),
              CaStep("rotate/intermediate", "A new intermediate under the same root takes over",
                     "--dry-run",
                     {{"--issuer", "ID",
                       "Only if this one is still at work, so that it is safe to repeat"}}),
          }};
}

}  // namespace

Command CaCommands() {
  const Option issuer{"ISSUER", "", "Its id, from `ansctl admin ca status`", true};
  return {
      .name = "ca",
      .summary = "The private CA's roots and intermediates",
      .subcommands = {
          {"status", "Show the phase, the issuers and the next step", "ansctl admin ca status",
           Api::WithOptions(Access::kOperator, {}), ShowCaStatus},
          CaRotateCommands(),
          CaStep(
              "import", "Start a rotation to an issuer of your own",
              "--cert issuer.pem --key issuer.key --chain root.pem",
              {{"--cert", "FILE", "The issuer's certificate", true},
               {"--key", "FILE", "Its private key. Leave it out if the certificate answers `csr`"},
               {"--chain", "FILE", "The certificates above it, up to the root, in any order"}},
              ImportedFiles),
          {"csr", "Make an intermediate's key, and a request for an offline root to sign",
           "ansctl admin ca csr --out intermediate.csr",
           CaStepOptions({{"--out", "FILE", "Write the request here instead of printing it"}}),
           RequestIntermediate},
          CaStep("revoke", "List an intermediate that has been replaced on its root's CRL",
                 "ISSUER",
                 {issuer, {"--reason", "CODE", "Why (default: SUPERSEDED)"}, ForceRevocation()}),
          CaStep("compromise",
                 "An issuer's key is stolen: revoke it and all that it signed, and replace it",
                 "ISSUER --dry-run", {issuer}),
      }};
}

Command CertificatesCommand() {
  return AdminRoute(
      "certificates", "List identity certificates, oldest first",
      "certificates --host bot.example.com",
      {"GET",
       "/admin/certificates",
       {{{"--host", "HOST", "Only this host's"}, "host"},
        {{"--issuer", "ID", "Only those that this issuer signed"}, "issuer"},
        {{"--serial", "HEX", "Only this one"}, "serial"},
        {{"--ra-id", "ID", "Only those that this instance asked for"}, "ra_id"},
        {{"--provider", "ID", "Only this provider's"}, "provider"},
        {{"--registration", "ID", "Only this registration's"}, "registration_id"},
        {{"--live", "", "Only those that are neither revoked nor expired"}, "live"},
        {{"--page-size", "N", "How many to fetch at a time. All are listed"}, "limit"}},
       "certificates",
       {"serial", "status", "not_after", "issuer", "ra_id", "provider_id", "host"}});
}

}  // namespace ans::cmd
