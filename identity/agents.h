#pragma once
#include <cstdint>
#include <optional>
#include <string>

#include "identity/routes.h"

// The one record of an agent.
namespace ans::identity {

struct Agent {
  std::string id;
  std::string name;
  certs::PublicKey key;
  Time registered_at;
  std::optional<std::string> owner;  // a provider
  std::optional<Time> admitted_at;
  std::optional<std::string> challenge;
  std::optional<Time> challenge_expires_at;
  std::string profile;  // JSON: what the owner has set, less the name
  std::int64_t card_version = 0;
  std::int64_t delivered_version = 0;
  std::int64_t required_version = 0;
  std::optional<std::string> registration_id;
  std::optional<Time> heartbeat_at;

  // From a row of all of identity_agents' columns.
  static Agent Of(const db::Row& row);
  // What the directory shows.
  [[nodiscard]] Json entry() const;
};

// With a default for each member that the owner has not set.
Result<Json> ProfileOf(const Agent& agent);

// Each fails with AGENT_NOT_FOUND, however malformed the id.
Result<Agent> LoadAgent(db::Tx& tx, std::string_view id);
// Keeps others from changing the agent until the transaction ends.
Result<Agent> LockAgent(db::Tx& tx, std::string_view id);
// LockAgent for the path's {id}. An operator finds any agent, a provider only its own.
Result<Agent> LockOwnAgent(const Call& call);
// LockAgent for a signed request. The signature was checked in an earlier transaction, so this
// fails if the key has been replaced since.
Result<Agent> LockSigner(const Call& call);

// Fails with INVALID_NAME.
Status CheckName(std::string_view name);
// Fails with PUBLIC_KEY_EXISTS if any agent has, or ever had, this key.
Status ClaimKey(db::Tx& tx, const certs::PublicKey& key);

// Whether the agent may have credentials and certificates: it is admitted, and the registration
// that it is bound to, if any, is good. Returns that registration's name.
Result<std::optional<std::string>> CheckStanding(const Call& call, const Agent& agent);

void Audit(const Call& call, const Agent& agent, std::string_view event, const Json& detail);
// Stores the locked agent's name, key, profile and binding under the next card_version, and audits.
void SaveNextVersion(const Call& call, Agent& agent, std::string_view event, const Json& detail);

}  // namespace ans::identity
