#pragma once
#include "certs/platform/documents.h"
#include "identity/routes.h"

// The Ed25519 keys that sign cards, bundles, credentials and capability certificates.
namespace ans::identity {

// The key that signs now. The first is made when it is first needed.
Result<certs::PlatformSigner> ActiveKey(const Call& call);

// All that are not revoked, newest first.
Result<certs::KeySet> PublishedKeys(const Call& call);

}  // namespace ans::identity
