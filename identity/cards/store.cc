// Short-lived credentials, and the cards, bundles and heartbeats that they open.
#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include "base/json/fields.h"
#include "base/text/strings.h"
#include "identity/agents.h"
#include "identity/cards/certified.h"
#include "identity/platform_keys.h"

namespace ans::identity {
namespace {

constexpr const char* kCards = "agents/all/";
constexpr const char* kHeartbeats = "agents/heartbeats/";

std::string CardObject(const std::string& id) { return kCards + id + ".json"; }
std::string PromptsPrefix(const std::string& id) { return "agents/prompts/" + id + "/"; }
std::string HeartbeatObject(const std::string& id) { return kHeartbeats + id + ".last"; }

Status CheckCardIsCurrent(const Options& options, const Agent& agent, std::int64_t claimed) {
  const std::int64_t required =
      options.require_current_card ? agent.card_version : agent.required_version;
  // An agent cannot have a version that it never fetched.
  if (std::min(std::max<std::int64_t>(claimed, 0), agent.delivered_version) >= required) return {};
  return Fail(ErrorKind::kForbidden, "CARD_OUT_OF_DATE",
              fmt::format("card_version: sync the card to version {} or later first", required));
}

Result<Json> IssueCredential(const Call& call) {
  const Options& options = call.context.options;
  const Json body = call.request.body.empty() ? Json::object() : ANS_TRY(call.request.JsonBody());
  const Fields fields = ANS_TRY(Fields::Of(body));
  ANS_TRY(fields.Only({"kind", "card_version"}));
  const std::string kind = ANS_TRY(fields.String("kind", "registry_read"));
  const std::int64_t claimed = ANS_TRY(fields.Int("card_version", 0));
  const Agent agent = ANS_TRY(LockSigner(call));
  ANS_TRY(CheckStanding(call, agent));

  certs::Credential credential{agent.id, agent.key.thumbprint()};
  if (kind == "card_sync") {
    // Never withheld for an old card: it is how the agent gets the new one.
    credential.prefixes = {CardObject(agent.id), PromptsPrefix(agent.id)};
  } else if (kind == "registry_read" || kind == "registry_write") {
    ANS_TRY(CheckCardIsCurrent(options, agent, claimed));
    credential.prefixes = {kCards, kHeartbeats, PromptsPrefix(agent.id)};
    if (kind == "registry_write") credential.write_prefixes = {HeartbeatObject(agent.id)};
  } else {
    return fields.Refuse("kind", "must be card_sync, registry_read or registry_write");
  }
  const certs::CertTerms terms{options.issuer, call.now, call.now + options.credential_lifetime};
  const std::string token =
      ANS_TRY(certs::SignCredential(ANS_TRY(ActiveKey(call)), terms, credential));
  return Json{{"kind", kind},
              {"security_token", token},
              {"expiration", FormatTime(terms.expires_at)},
              {"prefixes", credential.prefixes},
              {"write_prefixes", credential.write_prefixes}};
}

using Permission = bool (certs::Credential::*)(std::string_view) const;

// Returns the id of the credential's holder. Unlike an outside store, we can see a rotation or a
// revocation before the credential ends.
Result<std::string> Authorize(const Call& call, Permission may, const std::string& object) {
  const auto token = call.request.Credential("bearer");
  if (!token) {
    return Fail(ErrorKind::kUnauthenticated, "UNAUTHENTICATED",
                "Authorization: send \"Bearer\" and the security_token of a credential");
  }
  const certs::Credential credential = ANS_TRY(certs::VerifyCredential(
      *token, ANS_TRY(PublishedKeys(call)), call.context.options.issuer, call.now));
  const Agent holder = ANS_TRY(LoadAgent(call.tx, credential.agent_id));
  if (holder.key.thumbprint() != credential.agent_key_thumbprint) {
    return Fail(ErrorKind::kUnauthenticated, "INVALID_TOKEN",
                "Authorization: the agent's key has been replaced since this was issued");
  }
  ANS_TRY(CheckStanding(call, holder));
  if ((credential.*may)(object)) return holder.id;
  return Fail(ErrorKind::kForbidden, "OUTSIDE_PREFIXES",
              "the credential does not allow this on " + Quote(object));
}

Result<Json> GetCard(const Call& call) {
  const std::string& id = call.request.Param("id");
  const std::string holder = ANS_TRY(Authorize(call, &certs::Credential::MayRead, CardObject(id)));
  const db::Row row = ANS_TRY(Certified(call, id));
  if (holder == id) {
    call.tx.Exec(
        "UPDATE identity_agents SET delivered_version = $2 WHERE id = $1 AND delivered_version < "
        "$2",
        {id, row["card_version"].integer()});
  }
  return row["card"].json();
}

Result<Json> ListPublicCards(const Call& call) {
  constexpr std::int64_t kMostCards = 100;  // each may have to be certified first
  ANS_TRY(Authorize(call, &certs::Credential::MayRead, CardObject("public")));
  const std::optional<std::string> tag = call.request.Query("tag");
  if (tag && Printable(*tag) != *tag) return Invalid("tag: must be printable text");
  Page page = ANS_TRY(Page::Of(call));
  page.limit = std::min(page.limit, kMostCards);
  const db::Rows rows = call.tx.Query(
      R"(SELECT id, position FROM identity_agents WHERE admitted_at IS NOT NULL
         AND profile @> '{"discovery": {"public": true}}' AND position > $1
         AND ($3::text IS NULL OR EXISTS (
           SELECT FROM jsonb_array_elements_text(profile #> '{discovery,tags}') tag
           WHERE lower(tag) = lower($3)))
         ORDER BY position LIMIT $2)",
      {page.after, page.limit, tag});
  Json cards = Json::array();
  for (const db::Row& row : rows) {
    const Result<db::Row> certified = Certified(call, row["id"].text());
    // It is bound to a registration that is not good.
    if (!certified && certified.error().kind == ErrorKind::kForbidden) continue;
    Json card = ANS_TRY(certified)["card"].json();
    // Its owner may have changed it meanwhile.
    if (card["discovery"]["public"] == true) cards.push_back(std::move(card));
  }
  return Json{{"cards", std::move(cards)}, {"next_cursor", page.Next(rows)}};
}

Result<Json> GetBundle(const Call& call) {
  const std::string& id = call.request.Param("id");
  ANS_TRY(Authorize(call, &certs::Credential::MayRead, PromptsPrefix(id) + "bundle.json"));
  const db::Row row = ANS_TRY(Certified(call, id));
  return row["bundle"].json();
}

Json HeartbeatView(const std::string& id, Time at) {
  return {{"agent_id", id}, {"heartbeat_at", FormatTime(at)}};
}

Result<Json> GetHeartbeat(const Call& call) {
  const std::string& id = call.request.Param("id");
  ANS_TRY(Authorize(call, &certs::Credential::MayRead, HeartbeatObject(id)));
  const auto at = ANS_TRY(LoadAgent(call.tx, id)).heartbeat_at;
  if (!at) return NotFound("the agent has sent no heartbeat");
  return HeartbeatView(id, *at);
}

Result<Json> PutHeartbeat(const Call& call) {
  const std::string& id = call.request.Param("id");
  const std::string holder =
      ANS_TRY(Authorize(call, &certs::Credential::MayWrite, HeartbeatObject(id)));
  if (holder != id) return Forbidden("an agent may send only its own heartbeat");
  call.tx.Exec("UPDATE identity_agents SET heartbeat_at = $2 WHERE id = $1", {id, call.now});
  return HeartbeatView(id, call.now);
}

Result<Json> RequireUpdate(const Call& call) {
  const Agent agent = ANS_TRY(LockAgent(call.tx, call.request.Param("id")));
  call.tx.Exec("UPDATE identity_agents SET required_version = card_version WHERE id = $1",
               {agent.id});
  Audit(call, agent, "update_required", Json::object());
  return Json{{"agent_id", agent.id}, {"required_card_version", agent.card_version}};
}

}  // namespace

void AddStoreRoutes(Routes& routes) {
  routes.agents.Post("/v1/cards/{id}/credentials", routes.Transacted(IssueCredential));
  routes.open.Get("/v1/cards/public", routes.Transacted(ListPublicCards));
  routes.open.Get("/v1/cards/{id}/card", routes.Transacted(GetCard));
  routes.open.Get("/v1/cards/{id}/bundle", routes.Transacted(GetBundle));
  routes.open.Get("/v1/cards/{id}/heartbeat", routes.Transacted(GetHeartbeat));
  routes.open.Add("PUT", "/v1/cards/{id}/heartbeat", routes.Transacted(PutHeartbeat));
  routes.operators.Post("/admin/cards/{id}/require-update", routes.Transacted(RequireUpdate));
}

}  // namespace ans::identity
