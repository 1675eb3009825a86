#include <cstdio>
#include <nlohmann/json.hpp>

#include "base/os/file.h"
#include "base/text/encoding.h"
#include "certs/platform/agent_key.h"
#include "cmd/ansctl/agent/folder.h"
#include "cmd/ansctl/card/card.h"
#include "cmd/ansctl/route_command.h"
#include "cmd/cli/output.h"

namespace ans::cmd {
namespace {

// One run of an owner's command.
struct OwnerRun {
  const Arguments& arguments;
  Api api;
  std::filesystem::path dir;

  [[nodiscard]] Result<std::string> Id() const {
    if (arguments.Has("--id") == arguments.Has("--dir"))
      return Invalid("give either --dir or --id");
    return arguments.Has("--id") ? arguments.Text("--id") : ReadAgentId(arguments);
  }
  [[nodiscard]] Result<std::string> Path(const std::string& route = "") const {
    return "/v1/cards/" + PercentEncode(ANS_TRY(Id())) + route;
  }
};

Command OwnerCommand(std::string name, std::string summary, const std::string& example,
                     std::vector<Option> options, Result<Json> (*action)(OwnerRun&)) {
  return {std::move(name), std::move(summary), "ansctl card " + example,
          Api::WithOptions(Access::kProvider, std::move(options)),
          [action](const Arguments& arguments) -> Result<int> {
            OwnerRun run{arguments, ANS_TRY(Api::Connect(arguments, Access::kProvider)),
                         arguments.Text("--dir")};
            return PrintResult(arguments, ANS_TRY(action(run)));
          }};
}

// For the commands that need no key of the agent's.
std::vector<Option> ByDirOrId(std::vector<Option> options = {}) {
  options.push_back({"--dir", "DIR", "The agent's folder"});
  options.push_back({"--id", "ID", "The agent's id, instead of --dir"});
  return options;
}

Status SaveJson(const std::filesystem::path& file, const Json& value) {
  return WriteFileAtomically(file, DumpJson(value, 2) + "\n");
}

// A key is on the disk before the registry hears of it, so an interrupted run can be repeated.
Result<certs::PrivateKey> KeptOrNewKey(const std::filesystem::path& file) {
  auto kept = ReadAgentKey(file);
  if (kept || kept.error().kind != ErrorKind::kNotFound) return kept;
  certs::PrivateKey key = ANS_TRY(certs::PrivateKey::Generate(certs::KeyType::kEd25519));
  ANS_TRY(WriteFileAtomically(file, key.pem(), kPrivateFile));
  return key;
}

Result<Json> NewKeyIdentity(OwnerRun& run) {
  const std::string name = run.arguments.Text("--name");
  if (!IsUtf8(name)) return Invalid("--name: is not UTF-8");
  AgentFolder folder(run.dir);
  ANS_TRY(folder.Lock());
  if (folder.Has(kAgentFile)) return Conflict("--dir: holds an agent already");
  const std::string key =
      certs::FormatAgentKey(ANS_TRY(KeptOrNewKey(run.dir / kAgentKeyFile)).public_key());
  auto agent = run.api.Send("POST", "/agents/register", {{"name", name}, {"public_key", key}});
  if (!agent && agent.error().code == "PUBLIC_KEY_EXISTS") {
    const Json own = ANS_TRY(run.api.Get("/v1/cards?public_key=" + PercentEncode(key)));
    if (!own.at("agents").empty()) agent = own.at("agents").at(0);
  }
  if (agent) ANS_TRY(SaveJson(run.dir / kAgentFile, {{"agent_id", agent->at("agent_id")}}));
  return agent;
}

Result<Json> InviteAgent(OwnerRun& run) {
  return run.api.Send("POST", ANS_TRY(run.Path("/admission/start")), Json::object());
}

Result<Json> ShowKeyIdentity(OwnerRun& run) { return run.api.Get(ANS_TRY(run.Path())); }

Result<Json> ShowCardHistory(OwnerRun& run) {
  const Json history = ANS_TRY(run.api.List(ANS_TRY(run.Path("/history?")), "history"));
  return Json{{"history", history}};
}

Result<Json> EditCard(OwnerRun& run) {
  const Json patch = ANS_TRY(ReadJsonArgument(run.arguments, "FILE"));
  return run.api.Send("PATCH", ANS_TRY(run.Path()), patch);
}

Result<Json> SubmitPersona(OwnerRun& run) {
  const Json persona = ANS_TRY(ReadJsonArgument(run.arguments, "FILE"));
  Json body = {{"persona", persona}};
  if (run.arguments.Has("--id")) body["id"] = run.arguments.Text("--id");
  return run.api.Send("POST", "/v1/persona-templates", body);
}

Result<Json> RotateAgentKey(OwnerRun& run) {
  const std::string id = ANS_TRY(run.Id());
  AgentFolder folder(run.dir);
  ANS_TRY(folder.Lock());
  const std::filesystem::path next = run.dir / "agent.next.key";
  const certs::PrivateKey key = ANS_TRY(KeptOrNewKey(next));
  const std::string proof = ANS_TRY(key.Sign(certs::RotationSigningString(id, key.public_key())));
  Json agent = ANS_TRY(run.api.SendPatiently(
      "POST", ANS_TRY(run.Path("/key")),
      {{"public_key", certs::FormatAgentKey(key.public_key())}, {"signature", Base64(proof)}}));
  if (std::rename(next.c_str(), (run.dir / kAgentKeyFile).c_str()) != 0) {
    return SystemFailure("cannot rename " + next.string());
  }
  ANS_TRY(SyncFolder(run.dir));
  return agent;
}

Result<Json> BindToRegistration(OwnerRun& run) {
  const AgentFolder registered(run.arguments.Text("--registration-dir"));
  const std::string registration = ANS_TRY(In("--registration-dir", registered.RegistrationId()));
  const certs::PrivateKey identity_key = ANS_TRY(registered.Key(kIdentityKeyFile));
  const certs::PrivateKey key = ANS_TRY(ReadAgentKey(run.dir / kAgentKeyFile));
  const std::string message =
      certs::BindingSigningString(ANS_TRY(run.Id()), key.public_key(), registration);
  const std::string by_agent = ANS_TRY(key.Sign(message));
  const std::string by_identity = ANS_TRY(identity_key.Sign(message));
  return run.api.SendPatiently("POST", ANS_TRY(run.Path("/binding")),
                               {{"registration_id", registration},
                                {"agent_signature", Base64(by_agent)},
                                {"identity_signature", Base64(by_identity)}});
}

Result<Json> CertifyCapabilities(OwnerRun& run) {
  const std::string path = ANS_TRY(run.Path("/certificates"));
  const Json request = ANS_TRY(ReadJsonArgument(run.arguments, "FILE"));
  const std::filesystem::path out = run.arguments.Text("--out");
  AgentFolder folder(out);
  ANS_TRY(In("--out", folder.Lock()));
  Json issued = ANS_TRY(run.api.Send("POST", path, request));
  ANS_TRY(SaveJson(out / "trust-root.json", issued.at("trust_root")));
  ANS_TRY(SaveJson(out / "capabilities.json", issued.at("certificate")));
  return issued;
}

}  // namespace

std::vector<Command> CardOwnerCommands() {
  return {
      OwnerCommand("new", "Make a key, and register it as an agent of yours",
                   "new --dir bot --name 'Support bot'",
                   {CardDirOption(), {"--name", "NAME", "Its display name", true}}, NewKeyIdentity),
      OwnerCommand("invite", "Start an agent's admission", "invite --dir bot", ByDirOrId(),
                   InviteAgent),
      OwnerCommand("edit", "Change a card", "edit --dir bot profile.json",
                   ByDirOrId({{"FILE", "", "The members to change, as JSON", true}}), EditCard),
      OwnerCommand("show", "Show an agent and its card's profile", "show --dir bot", ByDirOrId(),
                   ShowKeyIdentity),
      OwnerCommand("history", "Show who changed what", "history --dir bot", ByDirOrId(),
                   ShowCardHistory),
      RouteCommand(Access::kProvider, "list", "List your agents", "ansctl card list",
                   {"GET", "/v1/cards", {}, "agents", {"agent_id", "admission", "name"}}),
      RouteCommand(Access::kProvider, "personas", "List the persona templates",
                   "ansctl card personas",
                   {"GET", "/v1/persona-templates", {}, "templates", {"id", "review_status"}}),
      OwnerCommand("submit-persona", "Submit a persona template for an operator's approval",
                   "submit-persona persona.json --id pirate_v1",
                   {{"FILE", "", "The persona, as JSON", true},
                    {"--id", "ID", "The template's id (default: a new one)"}},
                   SubmitPersona),
      OwnerCommand("rotate-key", "Replace an agent's key", "rotate-key --dir bot",
                   {CardDirOption()}, RotateAgentKey),
      OwnerCommand("bind", "Bind an agent to an ANS registration",
                   "bind --dir bot --registration-dir registered",
                   {CardDirOption(),
                    {"--registration-dir", "DIR", "The folder that `ansctl register` wrote", true}},
                   BindToRegistration),
      OwnerCommand("certify", "Get a capability certificate for an agent",
                   "certify --dir bot grant.json --out bot",
                   ByDirOrId({{"FILE", "", "Its capabilities and declaration, as JSON", true},
                              {"--out", "DIR", "For capabilities.json and trust-root.json", true}}),
                   CertifyCapabilities),
  };
}

}  // namespace ans::cmd
