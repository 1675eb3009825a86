// Issues capability certificates.
#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include "base/json/fields.h"
#include "base/text/encoding.h"
#include "identity/agents.h"
#include "identity/platform_keys.h"

namespace ans::identity {
namespace {

constexpr std::size_t kLargestCertificate = std::size_t{64} * 1024;

Result<Json> IssueCertificate(const Call& call) {
  const Options& options = call.context.options;
  const Agent agent = ANS_TRY(LockOwnAgent(call));
  ANS_TRY(CheckStanding(call, agent));
  if (call.request.body.size() > kLargestCertificate) {
    return Invalid(fmt::format("body: is over {} bytes", kLargestCertificate));
  }
  const Json body = ANS_TRY(call.request.JsonBody());
  const Fields fields = ANS_TRY(Fields::Of(body));
  ANS_TRY(fields.Only({"capabilities", "declaration", "description", "model", "lifetime"}));
  const Duration lifetime = ANS_TRY(fields.Period("lifetime", options.certificate_lifetime));
  if (lifetime < 1s || lifetime > options.certificate_lifetime) {
    return fields.Refuse("lifetime",
                         "must be from 1s to " + FormatDuration(options.certificate_lifetime));
  }
  // Verifiers pin by agent_name, so it is the id: a name of the owner's choice could be another's.
  Json draft = {{"identity",
                 {{"agent_name", agent.id},
                  {"ship_id", options.issuer},
                  {"public_key", Base64Url(agent.key.raw())},
                  {"issuer", "ship://" + options.issuer},
                  {"issued_at", FormatTime(call.now)},
                  {"valid_until", FormatTime(call.now + lifetime)}}}};
  for (const char* name : {"description", "model"}) {
    if (fields.Has(name)) draft["identity"][name] = ANS_TRY(fields.String(name));
  }
  for (const char* name : {"capabilities", "declaration"}) {
    draft[name] = fields.Has(name) ? body[name] : Json::object();
  }
  const Json payload = ANS_TRY(certs::CapabilityPayload(draft, certs::UnknownMembers::kRefuse));
  const certs::PlatformSigner key = ANS_TRY(ActiveKey(call));
  const Json certificate = ANS_TRY(certs::SignCapabilities(key, payload));
  Audit(call, agent, "certificate_issued", certificate);
  return Json{{"certificate", certificate},
              {"trust_root",
               {{"key_id", key.key_id},
                {"public_key", "ed25519:" + Base64Url(key.signer->public_key().raw())},
                {"kind", "agent_cert"},
                {"agent", "agent://" + agent.id}}}};
}

}  // namespace

void AddCapabilityRoutes(Routes& routes) {
  routes.providers.Post("/v1/cards/{id}/certificates", routes.Transacted(IssueCertificate, 201));
}

}  // namespace ans::identity
