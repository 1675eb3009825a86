#pragma once
#include <string>
#include <string_view>
#include <vector>

#include "ca/bundle/edition.h"
#include "certs/signer.h"

// The trust bundle. It is signed by the last of a line of bundle keys, each endorsed by the one
// before. Roots endorse keys too, but that counts only for a client that holds no bundle yet.
// So a root, or an earlier bundle key, has no power over a client that is up to date.
namespace ans::ca {

struct TrustBundle {
  Edition edition;
  std::vector<certs::Certificate> roots;
};

// A SHA-256 fingerprint, as "sha256:..." or as `openssl x509 -fingerprint -sha256` prints it.
Result<std::string> ParsePin(std::string_view text);

// For a client that has only a pin: the fingerprint of a root that endorsed a bundle key, or the
// hash of a bundle key. Fails as kInvalid: PIN_MISMATCH, INVALID_SIGNATURE, EXPIRED or malformed.
Result<TrustBundle> VerifyFirstBundle(std::string_view file, std::string_view pin, Time now);

// For a client that accepted `held` before, however long ago. It must now hold `file` instead.
// Fails as above, or as ROLLBACK.
Result<TrustBundle> VerifyNextBundle(std::string_view file, std::string_view held, Time now);

struct EndorsingRoot {
  const certs::Certificate& certificate;
  const certs::Signer& signer;
};

// Adds `key` to the array `keys`. `previous` signs for the last key in it; the first has none.
Status AppendBundleKey(Json& keys, const certs::PublicKey& key, const certs::Signer* previous,
                       const EndorsingRoot* root);

// `signer` is the last of `keys`.
Result<std::string> SignBundle(const certs::Signer& signer, const TrustBundle& bundle,
                               const Json& keys);

}  // namespace ans::ca
