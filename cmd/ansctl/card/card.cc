// What an agent runs, with its own key, and what a relying party runs, with none.
#include "cmd/ansctl/card/card.h"

#include <fmt/format.h>

#include <cstdlib>
#include <nlohmann/json.hpp>

#include "base/json/fields.h"
#include "base/os/file.h"
#include "base/text/encoding.h"
#include "cmd/ansctl/api.h"
#include "cmd/ansctl/commands.h"
#include "cmd/cli/output.h"
#include "verify/cards/capabilities.h"
#include "verify/cards/session.h"

namespace ans::cmd {
namespace {

using AgentAction = Result<Json> (*)(const Arguments&, const verify::AgentSession&,
                                     const verify::CardFolder&);

Result<std::string> PlatformUrl(const Arguments& arguments) {
  std::string text = arguments.Text("--url");
  if (text.empty()) return Invalid("no registry: set ANS_URL or give --url");
  return text.erase(text.find_last_not_of('/') + 1);
}

Command AgentCommand(std::string name, std::string summary, std::string example, AgentAction action,
                     std::vector<Option> options = {}) {
  options.insert(options.end(), {CardDirOption(),
                                 {"--url", "URL", "The registry's API listener", false, "ANS_URL"},
                                 CaFileOption(),
                                 {"--allow-http", "", "Do without TLS even off loopback"}});
  const auto run = [action](const Arguments& arguments) -> Result<int> {
    const std::filesystem::path dir = arguments.Text("--dir");
    const std::string id = ANS_TRY(ReadAgentId(arguments));
    const std::string url = ANS_TRY(PlatformUrl(arguments));
    const auto key =
        std::make_shared<certs::PrivateKey>(ANS_TRY(ReadAgentKey(dir / kAgentKeyFile)));
    http::Client client(ANS_TRY(ClientOptionsOf(arguments)));
    const verify::AgentSession session{client, SystemClock(), url,
                                       id,     key,           arguments.Has("--allow-http")};
    return PrintResult(arguments, ANS_TRY(action(arguments, session, {dir, id})));
  };
  return {std::move(name), std::move(summary), std::move(example), std::move(options), run};
}

Json CardSummary(const verify::CertifiedCard& certified) {
  return {{"agent_id", certified.card.at("agent_ref")},
          {"card_version", certified.version},
          {"expires_at", FormatTime(certified.expires_at)},
          {"prompt_view", certified.card.value("prompt_view", "")}};
}

Result<Json> AnswerChallenge(const Arguments& /*arguments*/, const verify::AgentSession& session,
                             const verify::CardFolder& /*folder*/) {
  return session.Admit();
}

Result<Json> SyncCard(const Arguments& /*arguments*/, const verify::AgentSession& session,
                      const verify::CardFolder& folder) {
  const auto synced = session.Sync(folder);
  if (synced) return CardSummary(*synced);
  Error error = synced.error();
  const auto kept = folder.Load(session.clock.Now());
  error.message += kept ? fmt::format("; keeping version {}", kept->version)
                        : "; the agent has no good card and must not start";
  return Failure(error);
}

Result<Json> FetchCredential(const Arguments& arguments, const verify::AgentSession& session,
                             const verify::CardFolder& folder) {
  const auto kept = folder.Load(session.clock.Now());
  return session.Credential(arguments.Text("--kind"), kept ? kept->version : 0);
}

Result<int> CheckKeptCard(const Arguments& arguments) {
  const verify::CardFolder folder(arguments.Text("--dir"), ANS_TRY(ReadAgentId(arguments)));
  return PrintResult(arguments, CardSummary(ANS_TRY(folder.Load(SystemClock().Now()))));
}

Result<std::filesystem::path> TrustStorePath(const Arguments& arguments) {
  if (arguments.Has("--trust-store")) return arguments.Text("--trust-store");
  const char* home = secure_getenv("HOME");
  if (home == nullptr) return Invalid("--trust-store: is required, as HOME is not set");
  return std::filesystem::path(home) / ".treeship/trust_roots.json";
}

Result<int> PinIssuer(const Arguments& arguments) {
  const std::filesystem::path store = ANS_TRY(TrustStorePath(arguments));
  const Json root = ANS_TRY(ReadJsonArgument(arguments, "FILE"));
  ANS_TRY(In("FILE", verify::ParseTrustStore({{"version", 1}, {"roots", Json::array({root})}})));
  ANS_TRY(verify::AddTrustRoot(store, root));
  return PrintResult(arguments, {{"trust_store", store.string()}, {"root", root}});
}

Result<int> VerifyCapabilityFile(const Arguments& arguments) {
  const Json certificate = ANS_TRY(ReadJsonArgument(arguments, "FILE"));
  const auto pins = ANS_TRY(verify::ReadTrustStore(ANS_TRY(TrustStorePath(arguments))));
  return PrintResult(arguments,
                     ANS_TRY(verify::VerifyCapabilities(certificate, pins, SystemClock().Now())));
}

}  // namespace

Option CardDirOption() { return {"--dir", "DIR", "The agent's folder", true}; }

Result<std::string> ReadAgentId(const Arguments& arguments) {
  const auto file = std::filesystem::path(arguments.Text("--dir")) / kAgentFile;
  const Json agent = ANS_TRY(In(file.string(), ParseJson(ANS_TRY(ReadTextFile(file)))));
  return ANS_TRY(Fields::Of(agent, kAgentFile)).String("agent_id");
}

Result<certs::PrivateKey> ReadAgentKey(const std::filesystem::path& file) {
  auto key = ANS_TRY(In(file.string(), certs::PrivateKey::Parse(ANS_TRY(ReadFile(file)))));
  if (key.public_key().type() == certs::KeyType::kEd25519) return key;
  return Invalid(file.string() + ": must be an Ed25519 key");
}

Result<Json> ReadJsonArgument(const Arguments& arguments, const std::string& option) {
  const std::string name = arguments.Text(option);
  return In(name, ParseJson(ANS_TRY(In(name, DecodeText(ANS_TRY(arguments.File(option)))))));
}

Command CardCommands() {
  const Option store{"--trust-store", "FILE", "The pins (default: ~/.treeship/trust_roots.json)",
                     false, "TREESHIP_TRUST_ROOTS"};
  Command card{.name = "card",
               .summary = "Agents that are known by a key: cards, credentials and certificates",
               .subcommands = CardOwnerCommands()};
  card.subcommands.insert(
      card.subcommands.end(),
      {AgentCommand("admit", "As the agent, sign the challenge of `ansctl card invite`",
                    "ansctl card admit --dir bot", AnswerChallenge),
       AgentCommand("sync", "As the agent, fetch, verify and keep the card and the prompt bundle",
                    "ansctl card sync --dir bot", SyncCard),
       AgentCommand("credential", "As the agent, get a short-lived credential",
                    "ansctl card credential --dir bot --kind registry_write", FetchCredential,
                    {{"--kind", "KIND", "card_sync, registry_read or registry_write", false, "",
                      "registry_read"}}),
       {"check",
        "Fail unless the folder holds a good card. It needs no network",
        "ansctl card check --dir bot && start-the-agent",
        {CardDirOption()},
        CheckKeptCard},
       {"trust",
        "Pin the issuer of capability certificates",
        "ansctl card trust bot/trust-root.json",
        {{"FILE", "", "The pin, from a source that you trust", true}, store},
        PinIssuer},
       {"verify",
        "Verify a capability certificate, and print what it grants",
        "ansctl card verify bot/capabilities.json",
        {{"FILE", "", "The certificate", true}, store},
        VerifyCapabilityFile}});
  return card;
}

}  // namespace ans::cmd
