#pragma once
#include <optional>
#include <string>
#include <vector>

#include "base/db/database.h"
#include "certs/key.h"

// The keys with which a provider signs revocations, so that it needs no agent's own key.
namespace ans::ra {

struct SigningKey {
  std::string kid;
  certs::PublicKey key;
  Time created_at;
  std::optional<Time> retired_at;
};

// An empty `kid` becomes the key's RFC 7638 thumbprint. A kid is never used for another key.
Result<SigningKey> AddSigningKey(db::Tx& tx, std::string_view provider_id, std::string kid,
                                 const certs::PublicKey& key, Time now);
Result<SigningKey> LoadSigningKey(db::Tx& tx, std::string_view provider_id, std::string_view kid);
std::vector<SigningKey> ListSigningKeys(db::Tx& tx, std::string_view provider_id);
Result<SigningKey> RetireSigningKey(db::Tx& tx, std::string_view provider_id, std::string_view kid,
                                    Time now);

}  // namespace ans::ra
