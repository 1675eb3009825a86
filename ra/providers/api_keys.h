#pragma once
#include <optional>
#include <string>
#include <vector>

#include "base/db/database.h"

// A key is "ID:SECRET". Only the secret's hash is stored.
namespace ans::ra {

struct ApiKey {
  std::string id;
  std::optional<std::string> provider_id;  // none for an operator's key
  std::string label;
  Time created_at;
  std::optional<Time> expires_at;
  std::string key;  // whole, and only when it has just been made
};

struct ApiKeyParts {
  std::string id;
  std::string secret;
};

// Nullopt unless it has the form of a key.
std::optional<ApiKeyParts> SplitApiKey(std::string_view key);

Result<ApiKey> CreateApiKey(db::Tx& tx, std::optional<std::string> provider_id, std::string label,
                            Time now);
Result<ApiKey> LoadApiKey(db::Tx& tx, std::string_view id);
// One provider's, or all.
std::vector<ApiKey> ListApiKeys(db::Tx& tx, const std::optional<std::string>& provider_id);
// Ends the key at `when`, unless it ends sooner. Refuses to end the last operator's key.
Result<ApiKey> RetireApiKey(db::Tx& tx, std::string_view id, Time when);
// kUnauthenticated unless `key` is whole, right and in force.
Result<ApiKey> CheckApiKey(db::Tx& tx, std::string_view key, Time now);

}  // namespace ans::ra
