// How an owner reads and changes an agent's record: its profile, its key and its binding.
#include <fmt/format.h>

#include <algorithm>
#include <nlohmann/json.hpp>

#include "base/digest.h"
#include "base/json/fields.h"
#include "base/text/strings.h"
#include "certs/platform/agent_key.h"
#include "identity/agents.h"
#include "identity/cards/content.h"
#include "identity/cards/personas.h"

namespace ans::identity {
namespace {

Json Summary(const Agent& agent) {
  Json view = agent.entry();
  const char* waiting = agent.challenge ? "pending" : "not_requested";
  view["admission"] = agent.admitted_at ? "admitted" : waiting;
  view["card_version"] = agent.card_version;
  view["delivered_card_version"] = agent.delivered_version;
  view["required_card_version"] = agent.required_version;
  if (agent.owner) view["owner"] = *agent.owner;
  if (agent.registration_id) view["registration_id"] = *agent.registration_id;
  if (agent.heartbeat_at) view["heartbeat_at"] = FormatTime(*agent.heartbeat_at);
  return view;
}

Result<Json> View(const Agent& agent) {
  Json view = Summary(agent);
  view["profile"] = ANS_TRY(ProfileOf(agent));
  return view;
}

Failure BadProof(std::string_view field, std::string_view key) {
  return Fail(ErrorKind::kForbidden, "INVALID_SIGNATURE",
              fmt::format("{}: is not a signature by {} over the signing string", field, key));
}

Result<Json> ListOwnAgents(const Call& call) {
  const Page page = ANS_TRY(Page::Of(call));
  const auto owner = call.context.provider_of(call.request);
  db::Rows rows;
  if (const auto text = call.request.Query("public_key")) {
    const certs::PublicKey key = ANS_TRY(In("public_key", certs::ParseAgentKey(*text)));
    rows = call.tx.Query(
        "SELECT * FROM identity_agents WHERE owner = $1 AND position > $2 AND public_key = $3",
        {owner, page.after, db::Bytes{key.raw()}});
  } else {
    rows = call.tx.Query(
        "SELECT * FROM identity_agents WHERE owner = $1 AND position > $2 "
        "ORDER BY position LIMIT $3",
        {owner, page.after, page.limit});
  }
  return page.Answer("agents", rows, [](const db::Row& row) { return Summary(Agent::Of(row)); });
}

Result<Json> Show(const Call& call) { return View(ANS_TRY(LockOwnAgent(call))); }

Result<Json> History(const Call& call) {
  const Agent agent = ANS_TRY(LockOwnAgent(call));
  const Page page = ANS_TRY(Page::Of(call));
  const db::Rows rows = call.tx.Query(
      "SELECT * FROM identity_history WHERE agent_id = $1 AND position > $2 "
      "ORDER BY position LIMIT $3",
      {agent.id, page.after, page.limit});
  return page.Answer("history", rows, [](const db::Row& row) {
    return Json{{"at", FormatTime(row["at"].time())},
                {"caller", row["caller"].text()},
                {"event", row["event"].text()},
                {"card_version", row["card_version"].integer()},
                {"detail", row["detail"].json()}};
  });
}

// The body is a JSON merge patch (RFC 7396).
Result<Json> Edit(const Call& call) {
  Agent agent = ANS_TRY(LockOwnAgent(call));
  Json patch = ANS_TRY(call.request.JsonBody());
  const std::string name = ANS_TRY(ANS_TRY(Fields::Of(patch)).String("name", agent.name));
  ANS_TRY(CheckName(name));
  patch.erase("name");
  ANS_TRY(CompleteProfile(patch));  // merging would hide a misspelt member that is null

  Json before = ANS_TRY(ProfileOf(agent));
  Json after = before;
  after.merge_patch(patch);
  after = ANS_TRY(CompleteProfile(after));
  ANS_TRY(PersonaFor(call.tx, agent, after["persona_template_id"].get<std::string>()));
  agent.profile = DumpJson(after);
  before["name"] = std::exchange(agent.name, name);
  after["name"] = name;

  Json changes = Json::object();
  for (const auto& [member, value] : after.get_ref<const Json::object_t&>()) {
    if (before[member] != value) changes[member] = {{"from", before[member]}, {"to", value}};
  }
  if (!changes.empty()) SaveNextVersion(call, agent, "edited", changes);
  return View(agent);
}

Result<Json> RotateKey(const Call& call) {
  Agent agent = ANS_TRY(LockOwnAgent(call));
  const Json body = ANS_TRY(call.request.JsonBody());
  const Fields fields = ANS_TRY(Fields::Of(body));
  ANS_TRY(fields.Only({"public_key", "signature"}));
  const std::string text = ANS_TRY(fields.String("public_key"));
  const certs::PublicKey key = ANS_TRY(In("public_key", certs::ParseAgentKey(text)));
  if (!certs::VerifyBase64(key, certs::RotationSigningString(agent.id, key),
                           ANS_TRY(fields.String("signature")))) {
    return BadProof("signature", "the new key");
  }
  if (key == agent.key) return View(agent);  // a repeat, after a lost answer
  ANS_TRY(ClaimKey(call.tx, key));
  const Json change = {{"agent_id", agent.id},
                       {"previous_public_key", certs::FormatAgentKey(agent.key)},
                       {"public_key", text}};
  agent.key = key;
  SaveNextVersion(call, agent, "key_rotated", change);
  call.context.notices(call.tx, "agent_key_rotated", change);
  return View(agent);
}

// A binding follows an agent from version to version, but is no way out of a revocation.
Status CheckMayBind(const Call& call, const Agent& agent) {
  if (agent.registration_id &&
      ANS_TRY(call.context.find_registration(call.tx, *agent.registration_id)).lapsed) {
    return {};
  }
  ANS_TRY(CheckStanding(call, agent));
  return {};
}

Result<Json> Bind(const Call& call) {
  Agent agent = ANS_TRY(LockOwnAgent(call));
  const Json body = ANS_TRY(call.request.JsonBody());
  const Fields fields = ANS_TRY(Fields::Of(body));
  ANS_TRY(fields.Only({"registration_id", "agent_signature", "identity_signature"}));
  const std::string id = Lower(ANS_TRY(fields.String("registration_id")));
  const std::string by_agent = ANS_TRY(fields.String("agent_signature"));
  const std::string by_identity = ANS_TRY(fields.String("identity_signature"));
  ANS_TRY(CheckMayBind(call, agent));

  const auto found = call.context.find_registration(call.tx, id);
  if (!found && found.error().kind != ErrorKind::kNotFound) return Failure(found.error());
  if (!found || found->owner != agent.owner) {
    return NotFound("registration_id: you have no registration " + Quote(id));
  }
  if (!found->good) {
    return Fail(ErrorKind::kConflict, "REGISTRATION_NOT_ACTIVE",
                "registration_id: the registration is " + found->state);
  }
  const std::string message = certs::BindingSigningString(agent.id, agent.key, id);
  if (!certs::VerifyBase64(agent.key, message, by_agent)) {
    return BadProof("agent_signature", "the agent's key");
  }
  const auto identity_key = std::ranges::find_if(found->identity_keys, [&](const auto& key) {
    return certs::VerifyBase64(key, message, by_identity);
  });
  if (identity_key == found->identity_keys.end()) {
    return BadProof("identity_signature", "the registration's identity key");
  }
  if (agent.registration_id == id) return View(agent);

  const Json binding = {{"agent_id", agent.id},
                        {"public_key", certs::FormatAgentKey(agent.key)},
                        {"registration_id", id},
                        {"ans_name", found->ans_name},
                        {"identity_spki_sha256", FormatDigest(identity_key->sha256())},
                        {"agent_signature", by_agent},
                        {"identity_signature", by_identity}};
  agent.registration_id = id;
  SaveNextVersion(call, agent, "bound", binding);
  call.context.notices(call.tx, "key_bound", binding);
  return View(agent);
}

}  // namespace

void AddOwnerRoutes(Routes& routes) {
  routes.providers.Get("/v1/cards", routes.Transacted(ListOwnAgents));
  routes.anyone.Get("/v1/cards/{id}", routes.Transacted(Show));
  routes.anyone.Get("/v1/cards/{id}/history", routes.Transacted(History));
  routes.providers.Add("PATCH", "/v1/cards/{id}", routes.Transacted(Edit));
  routes.providers.Post("/v1/cards/{id}/key", routes.Transacted(RotateKey));
  routes.providers.Post("/v1/cards/{id}/binding", routes.Transacted(Bind));
}

}  // namespace ans::identity
