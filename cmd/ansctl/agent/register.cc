#include <nlohmann/json.hpp>

#include "base/digest.h"
#include "base/random.h"
#include "base/text/encoding.h"
#include "cmd/ansctl/agent/progress.h"
#include "cmd/ansctl/commands.h"
#include "cmd/cli/output.h"
#include "ra/model/names.h"

namespace ans::cmd {
namespace {

Result<Json> ReadCard(const Arguments& arguments) {
  const std::string text = ANS_TRY(In("--card", DecodeText(ANS_TRY(arguments.File("--card")))));
  Json card = ANS_TRY(In("--card", ParseJson(text)));
  if (!card.is_object()) return Invalid("--card: must hold a JSON object");
  return card;
}

// The request without its CSRs. What the options leave open comes from the card's own name.
Result<Json> Describe(Api& api, const Arguments& arguments) {
  const dns::Name host = ANS_TRY(In("--fqdn", dns::ParseHost(arguments.Text("--fqdn"))));
  const ra::Version version =
      ANS_TRY(In("--version", ra::Version::Parse(arguments.Text("--version"))));
  const Json card = ANS_TRY(ReadCard(arguments));
  const Json claimed = card.value("ansName", Json());
  const ra::AnsName defaults =
      ra::AnsName::Parse(claimed.is_string() ? claimed.get<std::string>() : "")
          .value_or(ra::AnsName{.protocol = "a2a", .agent_name = std::string(host.first_label())});
  const auto option = [&](const char* name, const std::string& fallback) {
    return arguments.Has(name) ? arguments.Text(name) : fallback;
  };
  Json request{{"request_type", "new_registration"},
               {"fqdn", host.text()},
               {"ansName_components",
                {{"protocol", option("--protocol", defaults.protocol)},
                 {"agentName", option("--agent-name", defaults.agent_name)},
                 {"primary_capability", arguments.Text("--capability")},
                 {"providerID", ANS_TRY(api.Get("/provider")).at("provider_id")},
                 {"version", version.text()}}},
               {"agent_card_payload", card}};
  if (arguments.Has("--card-url")) request["agent_card_url"] = arguments.Text("--card-url");
  return request;
}

Result<Json> PrepareRegistration(const Arguments& arguments, const Json& request) {
  const std::string host = request["fqdn"];
  const certs::KeyType type =
      ANS_TRY(In("--key-type", certs::ParseKeyType(arguments.Text("--key-type"))));
  Json pending{{"description", FormatDigest(Sha256(Canonical(request)))},
               {"idempotency_key", NewUuid()},
               {"request", request}};
  ANS_TRY(AddCsr(pending, "identity", ANS_TRY(certs::PrivateKey::Generate(type)), host));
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
    if (ANS_TRY(In("--previous", previous.Registration())).value("fqdn", "") != host) {
      return Invalid("--previous: holds an agent of another host");
    }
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
  if (!pending.contains("request")) return {};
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

Result<int> Register(const Arguments& arguments) {
  Api api = ANS_TRY(Api::Connect(arguments, Access::kProvider));
  const Json request = ANS_TRY(Describe(api, arguments));
  const Json fresh = ANS_TRY(PrepareRegistration(arguments, request));
  AgentFolder folder(arguments.Text("--out"));
  ANS_TRY(folder.Lock());
  Json pending = ANS_TRY(folder.Pending());
  const bool resuming = pending.is_object() && pending["description"] == fresh["description"];
  if (!resuming) {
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
  return FollowAndCollect(api, folder, arguments, status);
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
          {"--capability", "LABEL", "What it mainly does", true},
          {"--version", "X.Y.Z", "Its version", true},
          {"--card", "FILE", "Its agent card, in JSON", true},
          {"--out", "DIR", "Where to write its keys and certificates", true},
          {"--protocol", "NAME", "Its main protocol (default: as in the card's ansName, or a2a)"},
          {"--agent-name", "LABEL",
           "(default: as in the card's ansName, or the host's first label)"},
          {"--card-url", "URL", "Where the card is served (default: https://HOST/agent-card.json)"},
          {"--previous", "DIR",
           "A live version's folder, whose server certificate this one shares"},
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
