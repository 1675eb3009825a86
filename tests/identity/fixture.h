#pragma once
#include <string>

#include "base/text/encoding.h"
#include "certs/platform/agent_key.h"
#include "tests/harness/registry.h"
#include "verify/cards/session.h"

namespace ans::test {

inline certs::PrivateKey NewEdKey() {
  return Must(certs::PrivateKey::Generate(certs::KeyType::kEd25519));
}

// "403 NOT_ADMITTED", or only the status of a success.
inline std::string Outcome(const Reply& reply) {
  const std::string status = std::to_string(reply.status);
  return reply.status < 300 ? status : status + " " + reply.body.value("error", "");
}

template <typename T>
std::string CodeOf(const Result<T>& result) {
  return result ? "ok" : result.error().code;
}

// An agent as it knows itself.
struct Keyed {
  certs::PrivateKey key = NewEdKey();
  std::string id;

  [[nodiscard]] std::string public_key() const { return certs::FormatAgentKey(key.public_key()); }
  [[nodiscard]] std::string path(const std::string& route = "") const {
    return "/v1/cards/" + id + route;
  }
  [[nodiscard]] std::string Sign(std::string_view message) const {
    return Base64(Must(key.Sign(message)));
  }
};

class Platform : public testing::Test, public Registry {
 protected:
  explicit Platform(Tweak tweak = {}) : Registry(std::move(tweak)) {}

  Reply Enrol(const Account& owner, const Json& body) {
    return Call(owner, "POST", "/agents/register", body, {{"Content-Type", "application/json"}});
  }
  Keyed Enrolled(const Account& owner) {
    Keyed agent;
    agent.id =
        Enrol(owner, {{"name", "Bot"}, {"public_key", agent.public_key()}}).body.at("agent_id");
    return agent;
  }
  Keyed Admitted() {
    Keyed agent = Enrolled(provider);
    Ok(provider, "POST", agent.path("/admission/start"));
    Must(Session(agent).Admit());
    return agent;
  }
  verify::AgentSession Session(const Keyed& agent) {
    return {client, clock, api_url, agent.id, std::make_shared<certs::PrivateKey>(agent.key)};
  }
  http::Headers Signature(const Keyed& agent, const std::string& method, const std::string& target,
                          const Json& body = nullptr) {
    return Must(verify::SignRequest(agent.key, agent.id, method, target,
                                    body.is_null() ? "" : body.dump(), clock.Now()));
  }
  Reply Signed(const Keyed& agent, const std::string& method, const std::string& route,
               const Json& body = nullptr) {
    const std::string target = agent.path(route);
    return Call({}, method, target, body, Signature(agent, method, target, body));
  }
  // The holder of a new credential.
  Account Bearer(const Keyed& agent, const std::string& kind = "card_sync") {
    return {agent.id, Must(Session(agent).Credential(kind, 0)).at("security_token")};
  }
  Json Fetch(const Keyed& agent, const std::string& route = "/card") {
    return Ok(Bearer(agent), "GET", agent.path(route));
  }
  Json PlatformKeys() { return Ok({}, "GET", "/v1/platform/signing-keys"); }

  http::Client client;
};

}  // namespace ans::test
