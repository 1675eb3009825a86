#include "identity/cards/personas.h"

#include <algorithm>
#include <nlohmann/json.hpp>

#include "base/json/fields.h"
#include "base/random.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "identity/cards/content.h"

namespace ans::identity {
namespace {

Json Persona(const db::Row& row) {
  Json persona = row["persona"].json();
  persona["template_id"] = row["id"].text();
  persona["no_impersonation"] = true;
  return persona;
}

Json TemplateView(const db::Row& row) {
  const auto owner = row["owner"].optional_text();
  return {{"id", row["id"].text()},
          {"source", owner ? "custom" : "built_in"},
          {"owner", owner ? Json(*owner) : Json()},
          {"review_status", row["review_status"].text()},
          {"persona", Persona(row)}};
}

Result<Json> ListPersonas(const Call& call) {
  const Page page = ANS_TRY(Page::Of(call));
  const db::Rows rows = call.tx.Query(
      "SELECT * FROM identity_personas WHERE position > $1 "
      "AND ($3::text IS NULL OR owner IS NULL OR owner = $3) ORDER BY position LIMIT $2",
      {page.after, page.limit, call.context.provider_of(call.request)});
  return page.Answer("templates", rows, TemplateView);
}

Result<Json> Submit(const Call& call) {
  const Json body = ANS_TRY(call.request.JsonBody());
  const Fields fields = ANS_TRY(Fields::Of(body));
  ANS_TRY(fields.Only({"id", "persona"}));
  const std::string id = ANS_TRY(fields.String("id", "custom_" + Hex(RandomBytes(8))));
  if (id.empty() || id.size() > 64 || id.starts_with('-') ||
      id.find_first_not_of("abcdefghijklmnopqrstuvwxyz0123456789_-") != std::string::npos) {
    return fields.Refuse("id", "must be 1 to 64 of a-z 0-9 _ -, and not start with -");
  }
  if (id.starts_with("persona_")) {
    return fields.Refuse("id", "\"persona_\" starts only the ids of built-in templates");
  }
  const Json persona = ANS_TRY(CompletePersona(ANS_TRY(fields.Object("persona")).json()));
  const auto row = call.tx.Find(
      "INSERT INTO identity_personas (id, owner, persona, review_status) "
      "VALUES ($1, $2, $3, 'pending') ON CONFLICT DO NOTHING RETURNING *",
      {id, call.context.provider_of(call.request), DumpJson(persona)});
  if (!row) return Conflict("id: is taken; a template never changes, so give a new one a new id");
  return TemplateView(*row);
}

Result<Json> Review(const Call& call, std::string_view decision) {
  const std::string& id = call.request.Param("id");
  const auto row = call.tx.Find(
      "UPDATE identity_personas SET review_status = $2, reviewed_by = $3, reviewed_at = $4 "
      "WHERE id = $1 AND owner IS NOT NULL RETURNING *",
      {Printable(id), decision, call.request.caller, call.now});
  if (!row) return NotFound("there is no custom persona template " + Quote(id));
  return TemplateView(*row);
}

Result<Json> Approve(const Call& call) { return Review(call, "approved"); }

// An approval can be taken back, and the persona then leaves the cards that have it.
Result<Json> Reject(const Call& call) {
  Json view = ANS_TRY(Review(call, "rejected"));
  const std::string& id = call.request.Param("id");
  while (true) {
    const db::Rows users = call.tx.Query(
        "SELECT * FROM identity_agents WHERE owner IS NOT NULL "
        "AND profile ->> 'persona_template_id' = $1 LIMIT 100 FOR UPDATE",
        {id});
    if (users.empty()) return view;
    for (const db::Row& row : users) {
      Agent agent = Agent::Of(row);
      Json profile = row["profile"].json();
      profile["persona_template_id"] = "";
      agent.profile = DumpJson(profile);
      SaveNextVersion(call, agent, "persona_withdrawn", {{"persona_template_id", id}});
    }
  }
}

}  // namespace

Result<Json> PersonaFor(db::Tx& tx, const Agent& agent, const std::string& template_id) {
  if (template_id.empty()) return Json();
  const auto row = tx.Find(
      "SELECT * FROM identity_personas WHERE id = $1 AND review_status = 'approved' "
      "AND (owner IS NULL OR owner = $2) FOR SHARE",
      {template_id, agent.owner});
  if (row) return Persona(*row);
  return Invalid("persona_template_id: " + Quote(template_id) +
                 " is neither built in nor an approved template of yours");
}

void AddPersonaRoutes(Routes& routes) {
  routes.anyone.Get("/v1/persona-templates", routes.Transacted(ListPersonas));
  routes.providers.Post("/v1/persona-templates", routes.Transacted(Submit, 201));
  routes.operators.Post("/admin/persona-templates/{id}/approve", routes.Transacted(Approve));
  routes.operators.Post("/admin/persona-templates/{id}/reject", routes.Transacted(Reject));
}

}  // namespace ans::identity
