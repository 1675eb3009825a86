#pragma once
#include <cstdint>
#include <filesystem>
#include <functional>
#include <nlohmann/json.hpp>
#include <string>

#include "base/clock.h"
#include "base/json/json.h"

namespace ans::verify {

// A card and its prompt bundle, both verified.
struct CertifiedCard {
  Json card;
  Json bundle;
  std::int64_t version = 0;
  Time issued_at;
  Time expires_at;
};

// The answer of GET /v1/platform/signing-keys, from a source that the agent trusts.
using FetchPlatformKeys = std::function<Result<Json>()>;

// An agent's last known good card and bundle, in certified.json, and the platform's keys, in
// platform-keys.json. Any number of processes may share the folder.
class CardFolder {
 public:
  CardFolder(std::filesystem::path path, std::string agent_id)
      : path_(std::move(path)), agent_id_(std::move(agent_id)) {}

  // Verifies what is kept, without the network. An agent must not start if this fails, which it
  // does with the code NO_CERTIFIED_CARD.
  Result<CertifiedCard> Load(Time now) const;

  // Verifies the two, then replaces what is kept at one stroke. Refuses with the code
  // INVALID_SIGNATURE, UNKNOWN_KEY, WRONG_DOCUMENT, CARD_EXPIRED, BUNDLE_MISMATCH or OLDER_CARD.
  // `fetch_keys` is called for a key_id that is not known, or if the keys are over an hour old.
  Result<CertifiedCard> Update(const Json& card, const Json& bundle,
                               const FetchPlatformKeys& fetch_keys, Time now) const;

 private:
  std::filesystem::path path_;
  std::string agent_id_;
};

}  // namespace ans::verify
