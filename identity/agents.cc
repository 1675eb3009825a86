#include "identity/agents.h"

#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include "base/random.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "certs/platform/agent_key.h"
#include "identity/cards/content.h"

namespace ans::identity {
namespace {

constexpr std::size_t kLongestName = 4096;

Failure NoAgent(std::string_view id) {
  return Fail(ErrorKind::kNotFound, "AGENT_NOT_FOUND", "there is no agent " + Quote(id));
}

Result<Agent> Select(db::Tx& tx, std::string_view sql, std::string_view id) {
  if (!id.starts_with("a-") || !IsUuid(id.substr(2))) return NoAgent(id);
  const auto row = tx.Find(sql, {id});
  if (!row) return NoAgent(id);
  return Agent::Of(*row);
}

bool IsBlank(std::string_view text) {
  constexpr std::u32string_view kSpaces =
      U" \t\n\v\f\r\x1c\x1d\x1e\x1f\x85\u00a0\u1680\u2000\u2001\u2002\u2003\u2004\u2005\u2006"
      U"\u2007\u2008\u2009\u200a\u2028\u2029\u202f\u205f\u3000";
  while (!text.empty()) {
    if (!kSpaces.contains(TakeCharacter(text).value_or(U'?'))) return false;
  }
  return true;
}

}  // namespace

Agent Agent::Of(const db::Row& row) {
  const auto key = certs::PublicKey::FromRaw(certs::KeyType::kEd25519, row["public_key"].bytes());
  if (!key) db::Tx::Abort(Internal("an agent's stored key: " + key.error().message).error());
  return {.id = row["id"].text(),
          .name = row["name"].text(),
          .key = *key,
          .registered_at = row["registered_at"].time(),
          .owner = row["owner"].optional_text(),
          .admitted_at = row["admitted_at"].optional_time(),
          .challenge = row["challenge"].optional_text(),
          .challenge_expires_at = row["challenge_expires_at"].optional_time(),
          .profile = row["profile"].text(),
          .card_version = row["card_version"].integer(),
          .delivered_version = row["delivered_version"].integer(),
          .required_version = row["required_version"].integer(),
          .registration_id = row["registration_id"].optional_text(),
          .heartbeat_at = row["heartbeat_at"].optional_time()};
}

Json Agent::entry() const {
  return {{"agent_id", id},
          {"name", name},
          {"public_key", certs::FormatAgentKey(key)},
          {"registered_at", FormatTime(registered_at)}};
}

Result<Json> ProfileOf(const Agent& agent) {
  return CompleteProfile(ANS_TRY(ParseJson(agent.profile)));
}

Result<Agent> LoadAgent(db::Tx& tx, std::string_view id) {
  return Select(tx, "SELECT * FROM identity_agents WHERE id = $1", id);
}

Result<Agent> LockAgent(db::Tx& tx, std::string_view id) {
  return Select(tx, "SELECT * FROM identity_agents WHERE id = $1 FOR UPDATE", id);
}

Result<Agent> LockOwnAgent(const Call& call) {
  Agent agent = ANS_TRY(LockAgent(call.tx, call.request.Param("id")));
  const auto provider = call.context.provider_of(call.request);
  if (!provider || provider == agent.owner) return agent;
  // The directory is public, so there is nothing to hide behind a 404.
  return Fail(ErrorKind::kForbidden, "NOT_OWNER",
              agent.owner ? "the agent belongs to another provider"
                          : "the agent was registered without a provider's key, so it has no "
                            "owner and never changes");
}

Status CheckName(std::string_view name) {
  const auto refuse = [](const std::string& why) {
    return Fail(ErrorKind::kInvalid, "INVALID_NAME", "name: " + why);
  };
  if (IsBlank(name)) return refuse("must not be empty or all white space");
  if (name.contains('\0')) return refuse("must not hold a NUL character");
  if (name.size() > kLongestName) return refuse(fmt::format("is over {} bytes", kLongestName));
  return {};
}

Status ClaimKey(db::Tx& tx, const certs::PublicKey& key) {
  if (tx.Exec("INSERT INTO identity_agent_keys VALUES ($1) ON CONFLICT DO NOTHING",
              {db::Bytes{key.raw()}}) == 1) {
    return {};
  }
  return Fail(ErrorKind::kConflict, "PUBLIC_KEY_EXISTS", "public_key: is already registered");
}

Result<std::optional<std::string>> CheckStanding(const Call& call, const Agent& agent) {
  if (!agent.admitted_at) {
    return Fail(ErrorKind::kForbidden, "NOT_ADMITTED", "the agent has not been admitted");
  }
  if (!agent.registration_id) return std::nullopt;
  const RegistrationFacts registration =
      ANS_TRY(call.context.find_registration(call.tx, *agent.registration_id));
  if (registration.good) return registration.ans_name;
  return Fail(ErrorKind::kForbidden, "REGISTRATION_NOT_ACTIVE",
              fmt::format("the agent is bound to {}, which is {}", registration.ans_name,
                          registration.state));
}

void Audit(const Call& call, const Agent& agent, std::string_view event, const Json& detail) {
  call.tx.Exec(
      "INSERT INTO identity_history (agent_id, at, caller, event, card_version, detail) "
      "VALUES ($1, $2, $3, $4, $5, $6)",
      {agent.id, call.now, call.request.caller.empty() ? "platform" : call.request.caller, event,
       agent.card_version, DumpJson(detail)});
}

void SaveNextVersion(const Call& call, Agent& agent, std::string_view event, const Json& detail) {
  ++agent.card_version;
  call.tx.Exec(
      "UPDATE identity_agents SET name = $2, public_key = $3, profile = $4, registration_id = $5, "
      "card_version = $6 WHERE id = $1",
      {agent.id, agent.name, db::Bytes{agent.key.raw()}, agent.profile, agent.registration_id,
       agent.card_version});
  Audit(call, agent, event, detail);
}

}  // namespace ans::identity
