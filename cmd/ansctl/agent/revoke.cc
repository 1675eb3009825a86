#include <nlohmann/json.hpp>

#include "base/text/strings.h"
#include "certs/jws.h"
#include "cmd/ansctl/agent/progress.h"
#include "cmd/ansctl/commands.h"
#include "cmd/ansctl/route_command.h"
#include "cmd/cli/output.h"

namespace ans::cmd {
namespace {

Result<certs::PrivateKey> SigningKey(const Arguments& arguments) {
  if (arguments.Has("--signing-key")) {
    return In("--signing-key", certs::PrivateKey::Parse(ANS_TRY(arguments.File("--signing-key"))));
  }
  if (!arguments.Has("--dir")) return Invalid("--name: needs --signing-key to sign the request");
  return AgentFolder(arguments.Text("--dir")).Key(kIdentityKeyFile);
}

Result<int> Revoke(const Arguments& arguments) {
  if (arguments.Has("--dir") == arguments.Has("--name"))
    return Invalid("give either --dir or --name");
  Api api = ANS_TRY(Api::Connect(arguments, Access::kProvider));
  const AgentFolder folder(arguments.Text("--dir"));
  Json request{{"request_type", "agent_revocation"},
               {"ans_name", arguments.Text("--name")},
               {"reason_code", arguments.Text("--reason")}};
  if (arguments.Has("--dir"))
    request["ans_name"] = ANS_TRY(In("--dir", folder.Registration())).value("ans_name", "");
  if (arguments.Has("--description"))
    request["reason_description"] = arguments.Text("--description");
  if (arguments.Has("--compromised-keys")) {
    request["compromised_keys"] = Split(arguments.Text("--compromised-keys"), ',');
  }

  const certs::PrivateKey key = ANS_TRY(SigningKey(arguments));
  const std::string kid =
      arguments.Has("--kid") ? arguments.Text("--kid") : key.public_key().thumbprint();
  const std::string signature =
      ANS_TRY(certs::SignDetached(key, {.kid = kid, .time = SystemClock().Now()}, request));
  const Json answer =
      ANS_TRY(api.SendPatiently("POST", "/revoke", request, {{"X-Signature", signature}}));
  // It is done; this only lets the answer show the log's entry too.
  Json status =
      api.Send("GET",
               "/registrations/" + answer.at("registration_id").get<std::string>() + "?wait=2",
               nullptr)
          .value_or(answer);
  for (const char* member : {"compromised_keys", "affected"}) {
    if (answer.contains(member)) status[member] = answer[member];
  }
  if (arguments.Has("--dir")) {
    AgentFolder locked(folder.path());
    // The agent is revoked whether or not its folder can say so.
    if (locked.Lock()) (void)locked.Write({{kRegistrationFile, DumpJson(status, 2) + "\n"}});
  }
  const int exit_code = PrintStatus(arguments, status);
  if (!arguments.Has("--json") && !status.value("affected", Json::array()).empty()) {
    PrintLine("");
    PrintLine("These had the same key:");
    PrintTable(status["affected"], {"ans_name", "effect"});
  }
  return exit_code;
}

Result<int> AddSigningKey(const Arguments& arguments) {
  const std::string file = ANS_TRY(arguments.File("FILE"));
  const auto pair = certs::PrivateKey::Parse(file);
  const certs::PublicKey key =
      pair ? pair->public_key() : ANS_TRY(In("FILE", certs::PublicKey::Parse(file)));
  Api api = ANS_TRY(Api::Connect(arguments, Access::kProvider));
  return PrintResult(
      arguments,
      ANS_TRY(api.Send("POST", "/provider/signing-keys",
                       {{"public_key_pem", key.pem()}, {"kid", arguments.Text("--kid")}})));
}

}  // namespace

Command RevokeCommand() {
  return {"revoke",
          "Revoke an agent for good, with a request signed by its identity key or a signing key",
          "ansctl revoke --dir bot --reason DECOMMISSIONED",
          Api::WithOptions(
              Access::kProvider,
              {{"--dir", "DIR", "The folder that `ansctl register` wrote"},
               {"--name", "NAME", "The agent's name, instead of --dir"},
               {"--reason", "CODE",
                "DECOMMISSIONED, KEY_COMPROMISE, SUPERSEDED, CESSATION_OF_OPERATION, "
                "AFFILIATION_CHANGED or PRIVILEGE_WITHDRAWN. It is made public",
                true},
               {"--compromised-keys", "KINDS",
                "With KEY_COMPROMISE: identity or server (default: both). Your other agents lose "
                "those keys too"},
               {"--description", "TEXT", "For the private history"},
               {"--signing-key", "FILE", "A private key added with `ansctl signing-key add`"},
               {"--kid", "KID", "That key's id (default: its thumbprint)"}}),
          Revoke};
}

Command SigningKeyCommands() {
  return {.name = "signing-key",
          .summary = "A provider's keys for signing the revocation of any of its agents",
          .subcommands = {
              {"add", "Register a key. Only its public half is sent",
               "ansctl signing-key add revoker.pem",
               Api::WithOptions(Access::kProvider,
                                {{"FILE", "", "A public or private key", true},
                                 {"--kid", "KID", "Its id (default: its thumbprint)"}}),
               AddSigningKey},
              RouteCommand(Access::kProvider, "list", "List the keys", "ansctl signing-key list",
                           {"GET",
                            "/provider/signing-keys",
                            {},
                            "signing_keys",
                            {"kid", "algorithm", "created_at", "retired_at"}}),
              RouteCommand(Access::kProvider, "retire", "Stop accepting a key",
                           "ansctl signing-key retire KID",
                           {"DELETE",
                            "/provider/signing-keys/{kid}",
                            {{{"KID", "", "The key's id", true}, "kid"}}}),
          }};
}

}  // namespace ans::cmd
