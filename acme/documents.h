#pragma once
#include <cstdint>
#include <string>
#include <vector>

#include "acme/client.h"
#include "base/json/json.h"

// Readers of the objects that a CA sends. Each takes a JSON object, and fails as Garbled.
namespace ans::acme {

// The servers whose habits are known.
enum class Software : std::uint8_t { kOther, kBoulder, kStepCa };

struct Directory {
  std::string new_nonce;
  std::string new_account;
  std::string new_order;
  std::string revoke_certificate;
  std::string key_change;  // these three may be empty
  std::string renewal_info;
  std::string terms;
  std::vector<std::string> profiles;
  Software software = Software::kOther;
};

Result<Directory> ParseDirectory(const Json& directory);
// An empty `profile` is the CA's default.
Status CheckProfile(const Directory& directory, const std::string& profile);
// The URL of the one authorization of an order for one host.
Result<std::string> OnlyAuthorization(const Json& order);
// Null if the authorization has none.
Json DnsChallenge(const Json& authorization);
// Leaves `ask_again_at`, which a header gives, to the caller.
Result<RenewalWindow> ParseRenewalInfo(const Json& info);

}  // namespace ans::acme
