#pragma once
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "ca/bundle/edition.h"
#include "certs/jwt.h"

// A federation's signed list of the registrars that its members trust.
namespace ans::ca {

struct Registrar {
  std::string registrar_id;
  std::string url;  // its public listener; may be empty
  std::vector<certs::Certificate> roots;
  certs::KeySet log_keys;
};

struct FederationList {
  std::string federation;  // a name for people
  Edition edition;
  std::vector<Registrar> registrars;
};

// Refuses a list that VerifyFederationList could never accept. Each registrar needs a root and a
// log key, and shares neither, nor its id, with another.
Result<std::string> SignFederationList(const certs::Signer& signer, const FederationList& list);

// `held` is the list last accepted under `key`, if any. Fails as kInvalid: INVALID_SIGNATURE,
// EXPIRED, ROLLBACK or malformed.
Result<FederationList> VerifyFederationList(std::string_view file, const certs::PublicKey& key,
                                            std::optional<std::string_view> held, Time now);

}  // namespace ans::ca
