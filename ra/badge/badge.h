#pragma once
#include <nlohmann/json.hpp>
#include <optional>
#include <string>
#include <vector>

#include "base/json/json.h"
#include "ra/context.h"
#include "tlog/entry.h"

// What the public is told about an agent.
namespace ans::ra {

// An agent's newest log entry, and what it means now.
struct AgentStanding {
  tlog::ProvenEntry proven;
  Json envelope;
  // VERIFIED, DEPRECATED, SUSPENDED, EXPIRED or REVOKED. It is never better than the entry says,
  // but is worse once a certificate has expired, or while bad news waits to be sealed.
  std::string status;
  // The entry's producer key is compromised. `status` is then SUSPENDED at best, which every
  // verifier refuses.
  bool void_entry = false;
  std::vector<std::string> compromised_keys;  // that signed any of the agent's entries
  Time expires_at;                            // of whichever certificate expires first
  bool expires_soon = false;
  std::string provider_id;
  std::string provider_name;        // today's; the entry has that of its own day
  std::optional<Time> near_expiry;  // of the certificate that `expires_soon`

  [[nodiscard]] const Json& event() const { return envelope["payload"]["producer"]["event"]; }
};

// By its id or either spelling of its name. kNotFound until something has been sealed.
Result<AgentStanding> LookUpAgent(const Context& context, std::string_view id_or_name);

// The status that goes with an entry's agent_state.
std::string StatusOfAgentState(std::string_view agent_state);

// The signed badge.
Result<Json> Badge(const Context& context, const AgentStanding& standing);

}  // namespace ans::ra
