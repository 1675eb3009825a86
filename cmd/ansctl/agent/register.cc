#include <nlohmann/json.hpp>

#include "base/random.h"
#include "base/text/encoding.h"
#include "cmd/ansctl/agent/description.h"
#include "cmd/ansctl/agent/progress.h"
#include "cmd/ansctl/commands.h"
#include "cmd/cli/output.h"
#include "dns/agent_records.h"

namespace ans::cmd {
namespace {

// What makes two runs the same command. A card may be signed anew each time that it is served.
Json Essence(Json request) {
  for (const char* key :
       {"identity_certificate_csr", "server_certificate_csr", "server_certificate"}) {
    request.erase(key);
  }
  if (request.contains("agent_card_payload")) request["agent_card_payload"].erase("signatures");
  return request;
}

Result<certs::PrivateKey> IdentityKeyFor(const Arguments& arguments, certs::KeyType type) {
  if (!arguments.Has("--keep-identity-key")) return certs::PrivateKey::Generate(type);
  if (!arguments.Has("--previous")) return Invalid("--keep-identity-key: goes with --previous");
  return In("--previous", AgentFolder(arguments.Text("--previous")).Key(kIdentityKeyFile));
}

Result<Json> PrepareRegistration(const Arguments& arguments, const Json& request) {
  const std::string host = request["fqdn"];
  const certs::KeyType type =
      ANS_TRY(In("--key-type", certs::ParseKeyType(arguments.Text("--key-type"))));
  Json pending{{"idempotency_key", NewUuid()}, {"request", request}};
  ANS_TRY(AddCsr(pending, "identity", ANS_TRY(IdentityKeyFor(arguments, type)), host));
  if (arguments.Has("--previous") && arguments.Has("--server-certificate")) {
    return Invalid("--previous: give either this or --server-certificate");
  }
  if (arguments.Has("--server-key") && !arguments.Has("--server-certificate")) {
    return Invalid("--server-key: goes with --server-certificate");
  }
  if (arguments.Has("--server-certificate")) {
    ANS_TRY(AddOwnCertificate(pending, arguments));
  } else if (arguments.Has("--previous")) {
    const AgentFolder previous(arguments.Text("--previous"));
    if (previous.Has(kServerKeyFile))
      pending["keys"][kServerKeyFile] = ANS_TRY(previous.Key(kServerKeyFile)).pem();
  } else {
    // Public CAs do not take Ed25519.
    const auto server_type = type == certs::KeyType::kEd25519 ? certs::KeyType::kP256 : type;
    ANS_TRY(AddCsr(pending, "server", ANS_TRY(certs::PrivateKey::Generate(server_type)), host));
  }
  return pending;
}

// Keys are never overwritten while a registration may still need them.
Status CheckFolderIsFree(Api& api, const AgentFolder& folder, const Json& pending) {
  if (folder.Has(kIdentityKeyFile) || folder.Has(kServerKeyFile)) {
    return Conflict("--out: " + folder.path().string() +
                    " holds keys already. Give each version a folder of its own, with --previous "
                    "naming the last one to share its server certificate");
  }
  if (!pending.contains("idempotency_key")) return {};
  // By name, since an interrupted run may never have heard the id.
  const Json& request = pending["request"];
  const std::string name = "ans://" + request["ansName_components"]["version"].get<std::string>() +
                           "." + request["fqdn"].get<std::string>();
  const auto other = api.Get("/registrations/" + PercentEncode(name));
  if (!other && other.error().kind == ErrorKind::kNotFound) return {};
  const Json state = ANS_TRY(other)["state"];
  if (state == "FAILED" || state == "REVOKED") return {};
  return Conflict(
      "--out: holds the keys of " + name +
      ", which is unfinished here; repeat that command, or end it with `ansctl cancel`");
}

// The folder's registration, if it is finished and is the one that `fresh` asks for.
Result<std::optional<Json>> FinishedAlready(Api& api, const AgentFolder& folder,
                                            const Json& fresh) {
  const auto id = folder.RegistrationId();
  if (!id || !folder.Has(kIdentityChainFile)) return std::nullopt;
  const auto found = api.Get("/registrations/" + *id);
  if (!found && !found.error().transient()) return std::nullopt;
  Json status = ANS_TRY(found);
  const Json& request = fresh["request"];
  const std::string own_certificate = request.value("server_certificate", "");
  const auto leaf = [](const std::string& pem) { return pem.substr(0, pem.find("-----END")); };
  if (!DescribesRegistration(request, status) ||
      (!own_certificate.empty() && !status.contains("renewal") &&
       leaf(own_certificate) != leaf(ReadFile(folder.path() / kServerChainFile).value_or("")))) {
    return std::nullopt;
  }
  const std::string state = status.at("state");
  if (state == "ACTIVE" || state == "DEPRECATED") return status;
  return Fail(ErrorKind::kConflict, "INVALID_STATE",
              "--out: holds " + status.value("ans_name", "") + ", which is " + state);
}

// Only the owner can publish that record, and nothing else would tell it that gold has broken.
void WarnOfNewIdentityKey(const Arguments& arguments, const Json& status) {
  if (!arguments.Has("--previous") || arguments.Has("--keep-identity-key")) return;
  for (const Json& record : status.at("dns_records")) {
    if (!record.value("name", "").starts_with(dns::kIdentityPrefix)) continue;
    PrintProgress(
        "warning: this version has a new identity key. It fails gold until the zone's owner adds "
        "this record; --keep-identity-key avoids that:");
    PrintProgress(record.value("zone_line", ""));
  }
}

Result<int> Register(const Arguments& arguments) {
  Api api = ANS_TRY(Api::Connect(arguments, Access::kProvider));
  const Json request = ANS_TRY(DescribeAgent(api, arguments));
  const Json fresh = ANS_TRY(PrepareRegistration(arguments, request));
  AgentFolder folder(arguments.Text("--out"));
  ANS_TRY(folder.Lock());
  Json pending = ANS_TRY(folder.Pending());
  const bool resuming =
      pending.contains("request") && Essence(pending["request"]) == Essence(request);
  if (!resuming) {
    if (const auto finished = ANS_TRY(FinishedAlready(api, folder, fresh))) {
      PrintProgress("It is registered already, in " + folder.path().string());
      return PrintStatus(arguments, *finished);
    }
    ANS_TRY(CheckFolderIsFree(api, folder, pending));
    pending = fresh;
    ANS_TRY(folder.SavePending(pending));
  }
  const auto accepted = api.SendPatiently("POST", "/register", pending["request"],
                                          {{"Idempotency-Key", pending["idempotency_key"]}});
  if (!accepted && !accepted.error().transient() && !resuming) folder.DropPending();
  Json status = ANS_TRY(accepted);
  // Apart from the request, so that it can be added to a command that is run again.
  if (arguments.Has("--accept-bronze") && UnderWay(status)) {
    status = ANS_TRY(api.SendPatiently(
        "POST", "/registrations/" + status.value("registration_id", "") + "/accept-bronze", nullptr,
        {}));
  }

  ANS_TRY(folder.Write({{kRegistrationFile, DumpJson(status, 2) + "\n"}}));
  PrintProgress("Registering " + status.at("ans_name").get<std::string>());
  status = ANS_TRY(FollowAndCollect(api, folder, arguments, status));
  const int code = PrintOutcome(arguments, status);
  WarnOfNewIdentityKey(arguments, status);
  return code;
}

}  // namespace

Command RegisterCommand() {
  return {
      "register",
      "Register an agent, or a new version of one. Its private keys never leave this machine",
      "ansctl register --fqdn bot.example.com --capability support --version 1.0.0 --card "
      "card.json --out bot",
      WithWaitOptions({
          {"--fqdn", "HOST", "The agent's host name", true},
          {"--capability", "LABEL", "What it mainly does (default: the card's first skill)"},
          {"--version", "X.Y.Z", "Its version (default: the card's)"},
          {"--card", "FILE|URL", "Its agent card, in JSON, or where that is being served", true},
          {"--out", "DIR", "Where to write its keys and certificates", true},
          {"--protocol", "NAME", "Its main protocol (default: as in the card's ansName, or a2a)"},
          {"--agent-name", "LABEL",
           "(default: as in the card's ansName, or the host's first label)"},
          {"--card-url", "URL",
           "Where strangers find the card (default: as --card or --previous has it, or "
           "https://HOST/agent-card.json)"},
          {"--previous", "DIR",
           "A live version's folder, whose server certificate and card URL this one shares"},
          {"--keep-identity-key", "",
           "Share its identity key too, so that gold needs no new record"},
          {"--server-certificate", "FILE", "Your own server certificate and its chain"},
          {"--server-key", "FILE", "That certificate's key, to keep it beside it"},
          {.name = "--key-type",
           .value = "TYPE",
           .help = "P-256, P-384, RSA or Ed25519",
           .fallback = "P-256"},
          AcceptBronzeOption(),
      }),
      Register};
}

}  // namespace ans::cmd
