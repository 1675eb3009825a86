// The challenge by which an agent is admitted.
#include <nlohmann/json.hpp>

#include "base/json/fields.h"
#include "base/random.h"
#include "base/steady_clock.h"
#include "base/text/encoding.h"
#include "identity/agents.h"

namespace ans::identity {
namespace {

Json ChallengeView(const std::string& challenge, Time expires_at) {
  return {{"challenge", challenge}, {"expires_at", FormatTime(expires_at)}};
}

Failure NoChallenge() {
  return Fail(ErrorKind::kNotFound, "NO_CHALLENGE",
              "there is no challenge, or it has expired: the agent's owner must start admission");
}

Result<Json> Start(const Call& call) {
  const Agent agent = ANS_TRY(LockOwnAgent(call));
  if (agent.admitted_at) {
    return Fail(ErrorKind::kConflict, "ALREADY_ADMITTED", "the agent has been admitted already");
  }
  const std::string challenge = Base64Url(RandomBytes(32));
  const Time expires_at = call.now + call.context.options.challenge_lifetime;
  call.tx.Exec("UPDATE identity_agents SET challenge = $2, challenge_expires_at = $3 WHERE id = $1",
               {agent.id, challenge, expires_at});
  Audit(call, agent, "admission_started", Json::object());
  return ChallengeView(challenge, expires_at);
}

Result<Json> LiveChallenge(const Call& call, const Agent& agent) {
  if (!agent.challenge || !agent.challenge_expires_at || *agent.challenge_expires_at <= call.now ||
      DatedAhead(*agent.challenge_expires_at - call.context.options.challenge_lifetime, call.now)) {
    return NoChallenge();
  }
  return ChallengeView(*agent.challenge, *agent.challenge_expires_at);
}

Result<Json> ShowChallenge(const Call& call) {
  return LiveChallenge(call, ANS_TRY(LockSigner(call)));
}

Result<Json> Complete(const Call& call) {
  const Json body = ANS_TRY(call.request.JsonBody());
  const Fields fields = ANS_TRY(Fields::Of(body));
  ANS_TRY(fields.Only({"signature"}));
  const std::string signature =
      ANS_TRY(In("signature", FromBase64(ANS_TRY(fields.String("signature")))));
  const Agent agent = ANS_TRY(LockSigner(call));
  const auto challenge = ANS_TRY(LiveChallenge(call, agent)).at("challenge").get<std::string>();
  if (!agent.key.Verify(challenge, signature)) {
    return Fail(ErrorKind::kForbidden, "INVALID_SIGNATURE",
                "signature: is not the agent's signature over the challenge's text");
  }
  call.tx.Exec(
      "UPDATE identity_agents SET admitted_at = $2, challenge = NULL, challenge_expires_at = NULL "
      "WHERE id = $1",
      {agent.id, call.now});
  Audit(call, agent, "admitted", Json::object());
  return Json{{"ok", true}, {"status", "admitted"}};
}

}  // namespace

void AddAdmissionRoutes(Routes& routes) {
  routes.providers.Post("/v1/cards/{id}/admission/start", routes.Transacted(Start));
  routes.agents.Get("/v1/cards/{id}/admission/challenge", routes.Transacted(ShowChallenge));
  routes.agents.Post("/v1/cards/{id}/admission/complete", routes.Transacted(Complete));
}

}  // namespace ans::identity
