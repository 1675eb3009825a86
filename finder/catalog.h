#pragma once
#include <string>
#include <string_view>
#include <vector>

#include "base/json/json.h"

// An agent in the terms of Agentic Resource Discovery, which the finder's results and the
// registry's catalogs share.
namespace ans::finder {

inline constexpr const char* kAttestationType = "ANS-Registration";

// "urn:air:HOST:agents:NAME", which all versions of an agent share.
std::string Identifier(std::string_view host, std::string_view name);
// Of the card of an "A2A" or "MCP" endpoint; empty for any other protocol.
std::string_view CardType(std::string_view protocol);
// Whether it is an https URL on the host that the agent has proved, without query or fragment.
bool IsOnHost(std::string_view url, std::string_view host);
// Names the agent's receipt in the log at `log_url`.
Json Attestation(std::string_view log_url, std::string_view agent_id);

struct Endpoint {
  std::string url;
  std::string protocol;  // "A2A", "MCP" or "HTTP-API"
  std::string card_url;  // may be empty
};

// Those that a sealed event tells of, in whichever release it was sealed.
std::vector<Endpoint> EndpointsOf(const Json& event);
// The protocol that the agent's name stands for; empty for a short name.
std::string NamedProtocol(std::string_view ans_name);

}  // namespace ans::finder
