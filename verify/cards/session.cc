#include "verify/cards/session.h"

#include "base/http/url.h"
#include "base/json/fields.h"
#include "base/random.h"
#include "base/text/encoding.h"
#include "certs/platform/agent_key.h"

namespace ans::verify {
namespace {

constexpr std::size_t kChallengeBytes = 32;

std::string AgentTarget(const AgentSession& session, const std::string& route) {
  return "/v1/cards/" + PercentEncode(session.agent_id) + "/" + route;
}

Status CheckTransport(const AgentSession& session) {
  const http::Url url = ANS_TRY(In("url", http::Url::Parse(session.url)));
  if (url.secure() || session.allow_http) return {};
  return Invalid("url: anyone on the way could pose as the platform; use https, or --allow-http");
}

// A GET if `body` is null, and otherwise a POST. Every call of a session begins with one.
Result<Json> SendSigned(const AgentSession& session, const std::string& route, const Json& body) {
  ANS_TRY(CheckTransport(session));
  const std::string target = AgentTarget(session, route);
  http::Call call{.method = body.is_null() ? "GET" : "POST",
                  .url = session.url + target,
                  .body = body.is_null() ? "" : DumpJson(body)};
  call.headers = ANS_TRY(SignRequest(*session.key, session.agent_id, call.method, target, call.body,
                                     session.clock.Now()));
  if (!body.is_null()) call.headers.Set("Content-Type", "application/json");
  return session.client.SendForJson(call);
}

}  // namespace

Result<http::Headers> SignRequest(const certs::Signer& key, const std::string& agent_id,
                                  const std::string& method, const std::string& target,
                                  const std::string& body, Time now) {
  const std::string timestamp = std::to_string(UnixSeconds(now));
  const std::string nonce = Hex(RandomBytes(16));
  const std::string signature = ANS_TRY(
      key.Sign(certs::RequestSigningString({agent_id, method, target, timestamp, nonce, body})));
  return http::Headers{{certs::kAgentIdHeader, agent_id},
                       {certs::kAgentTimestampHeader, timestamp},
                       {certs::kAgentNonceHeader, nonce},
                       {certs::kAgentSignatureHeader, Base64(signature)}};
}

Result<Json> AgentSession::Admit() const {
  const Json answer = ANS_TRY(SendSigned(*this, "admission/challenge", nullptr));
  const std::string challenge = ANS_TRY(ANS_TRY(Fields::Of(answer)).String("challenge"));
  // Otherwise the server could have the agent sign any text at all.
  if (FromBase64Url(challenge).value_or("").size() != kChallengeBytes) {
    return Invalid("challenge: is not 32 bytes in base64url");
  }
  const std::string signature = ANS_TRY(key->Sign(challenge));
  return SendSigned(*this, "admission/complete", {{"signature", Base64(signature)}});
}

Result<Json> AgentSession::Credential(const std::string& kind, std::int64_t card_version) const {
  return SendSigned(*this, "credentials", {{"kind", kind}, {"card_version", card_version}});
}

Result<CertifiedCard> AgentSession::Sync(const CardFolder& folder) const {
  const Json credential = ANS_TRY(Credential("card_sync", 0));
  const std::string token = ANS_TRY(ANS_TRY(Fields::Of(credential)).String("security_token"));
  const auto fetch = [&](const std::string& route) {
    return client.SendForJson({.url = url + AgentTarget(*this, route),
                               .headers = {{"Authorization", "Bearer " + token}}});
  };
  const auto fetch_keys = [&] {
    return client.SendForJson({.url = url + "/v1/platform/signing-keys"});
  };
  // The owner may edit the card between the two fetches.
  for (int attempts_left = 2;; --attempts_left) {
    const Json card = ANS_TRY(fetch("card"));
    const Json bundle = ANS_TRY(fetch("bundle"));
    auto updated = folder.Update(card, bundle, fetch_keys, clock.Now());
    if (updated || updated.error().code != "BUNDLE_MISMATCH" || attempts_left == 0) return updated;
  }
}

}  // namespace ans::verify
