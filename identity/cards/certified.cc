#include "identity/cards/certified.h"

#include <algorithm>
#include <nlohmann/json.hpp>

#include "certs/platform/agent_key.h"
#include "identity/agents.h"
#include "identity/cards/content.h"
#include "identity/cards/personas.h"
#include "identity/platform_keys.h"

namespace ans::identity {
namespace {

// Signs the locked agent's card and bundle, and seals the card's hash.
Result<db::Row> CertifyAnew(const Call& call, const Agent& agent, const certs::PlatformSigner& key,
                            const std::optional<std::string>& ans_name, Time issued_at) {
  const Options& options = call.context.options;
  const certs::CertTerms terms{options.issuer, issued_at, issued_at + options.card_lifetime};
  Json card = ANS_TRY(ProfileOf(agent));
  const auto template_id = card["persona_template_id"].get<std::string>();
  card.erase("persona_template_id");
  card["persona"] = ANS_TRY(PersonaFor(call.tx, agent, template_id));
  card.update({{"kind", "agent_card"},
               {"schema_version", 1},
               {"agent_ref", agent.id},
               {"card_version", agent.card_version},
               {"name", agent.name},
               {"agent_public_key", certs::FormatAgentKey(agent.key)}});
  if (ans_name) card["ans_name"] = *ans_name;
  card["prompt_view"] = PromptView(card, options.prompt_view_characters);
  card = ANS_TRY(certs::Certify(key, terms, card));
  const std::string hash = certs::CertifiedHash(card);

  Json bundle = BundlePrompts(card);
  bundle.update({{"kind", "prompt_bundle"},
                 {"schema_version", 1},
                 {"agent_ref", agent.id},
                 {"bundle_version", agent.card_version},
                 {"card_hash", hash}});
  bundle = ANS_TRY(certs::Certify(key, terms, bundle));

  const Json sealed = {{"agent_id", agent.id},
                       {"card_version", agent.card_version},
                       {"card_hash", hash},
                       {"bundle_hash", certs::CertifiedHash(bundle)},
                       {"key_id", key.key_id}};
  call.context.notices(call.tx, "card_certified", sealed);
  Audit(call, agent, "card_certified", sealed);
  call.tx.Exec("DELETE FROM identity_cards WHERE agent_id = $1", {agent.id});
  return call.tx.One("INSERT INTO identity_cards VALUES ($1, $2, $3, $4, $5, $6, $7) RETURNING *",
                     {agent.id, agent.card_version, key.key_id, issued_at,
                      issued_at + options.card_lifetime / 2, DumpJson(card), DumpJson(bundle)});
}

}  // namespace

// Certifying on demand serves edits, expiry and key rotation alike, with no sweep over all agents.
Result<db::Row> Certified(const Call& call, const std::string& id) {
  // Readers take no lock unless there is something to sign.
  for (bool locked = false;; locked = true) {
    Agent agent = ANS_TRY(locked ? LockAgent(call.tx, id) : LoadAgent(call.tx, id));
    const auto ans_name = ANS_TRY(CheckStanding(call, agent));
    const certs::PlatformSigner key = ANS_TRY(ActiveKey(call));
    const auto row = call.tx.Find("SELECT * FROM identity_cards WHERE agent_id = $1", {id});
    const bool same_version = row && (*row)["card_version"].integer() == agent.card_version;
    const Time last = same_version ? (*row)["issued_at"].time() : call.now;
    const bool ahead = last > call.now + call.context.options.clock_skew;
    if (same_version && !ahead && (*row)["key_id"].text() == key.key_id &&
        call.now < (*row)["renew_at"].time()) {
      return *row;
    }
    if (!locked) continue;
    // Agents refuse an older card of the same version, so an earlier date takes a new version.
    if (ahead) SaveNextVersion(call, agent, "card_redated", {{"was_dated", FormatTime(last)}});
    return CertifyAnew(call, agent, key, ans_name, ahead ? call.now : std::max(call.now, last));
  }
}

}  // namespace ans::identity
