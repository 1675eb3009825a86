#pragma once
#include <cstdint>
#include <string>

#include "base/http/client.h"
#include "certs/signer.h"
#include "verify/cards/card_folder.h"

namespace ans::verify {

// The four headers of a signed request, with a new nonce. `target` is the path and the query.
Result<http::Headers> SignRequest(const certs::Signer& key, const std::string& agent_id,
                                  const std::string& method, const std::string& target,
                                  const std::string& body, Time now);

// An agent's calls to the registry. The platform's keys are taken from `url`, so off loopback
// every call fails unless it is HTTPS or `allow_http` is set.
struct AgentSession {
  http::Client& client;
  const Clock& clock;
  std::string url;  // of the API listener, without a final slash
  std::string agent_id;
  certs::SignerPtr key;
  bool allow_http = false;

  // Signs the challenge that the owner has asked for.
  Result<Json> Admit() const;
  // `card_version` is that of the card that the agent runs with.
  Result<Json> Credential(const std::string& kind, std::int64_t card_version) const;
  // Fetches the card and the bundle, and hands them to CardFolder::Update.
  Result<CertifiedCard> Sync(const CardFolder& folder) const;
};

}  // namespace ans::verify
