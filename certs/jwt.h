#pragma once
#include <string>
#include <string_view>
#include <vector>

#include "base/clock.h"
#include "base/json/json.h"
#include "certs/signer.h"

namespace ans::certs {

struct NamedKey {
  std::string kid;  // may be empty
  PublicKey key;
};
using KeySet = std::vector<NamedKey>;

// A JWK set. Passes over keys meant for encryption or for algorithms that we lack, but refuses a
// malformed, weak or private key, and a set that has none left.
Result<KeySet> ParseKeySet(const Json& jwks);
// The key's JWK with `kid`, `alg` and `use`: one member of a set's "keys".
Json PublishedJwk(const NamedKey& key);

Result<std::string> SignJwt(const Signer& signer, std::string kid, const Json& claims);

struct JwtPolicy {
  std::string issuer;
  std::string audience;
  Duration leeway = 30s;  // for clocks that differ
};

// Returns the claims. `iss`, `aud` and `exp` are required, and `nbf` is honoured. A token without
// a `kid` is tried with every key. Fails as kUnauthenticated with the code INVALID_TOKEN.
Result<Json> VerifyJwt(std::string_view token, const KeySet& keys, const JwtPolicy& policy,
                       Time now);

}  // namespace ans::certs
