#pragma once
#include <string>
#include <string_view>
#include <vector>

#include "proxy/proxy.h"
#include "proxy/relay/reader.h"
#include "proxy/verdicts.h"

namespace ans::proxy {

// Refuses what could never match, and writes the rest in one way.
Result<Policy> Checked(Policy policy);

bool Allows(const Policy& policy, const Peer& peer);
// Whether `target` is among the paths that were opened to anyone.
bool IsPublicPath(const Policy& policy, std::string_view target);
// Whether it only reads a card at a usual place, or one of the agent's own `documents`.
bool ReadsDocument(const Head& request, const std::vector<std::string>& documents);
bool IsUsualCardPath(std::string_view path);

inline constexpr const char* kNameHeader = "X-ANS-Name";
inline constexpr const char* kAgentIdHeader = "X-ANS-Agent-Id";
inline constexpr const char* kFingerprintHeader = "X-ANS-Fingerprint";

// Whether a program could take the header for one of ours. CGI and its heirs read "X_ANS.Name" as
// "X-ANS-Name".
bool LooksLikeOurs(std::string_view header);
// The same for those in which proxies tell a program about its client.
bool TellsOfTheClient(std::string_view header);

}  // namespace ans::proxy
