#pragma once
#include <string_view>

#include "base/clock.h"
#include "certs/chain.h"

namespace ans::ca {

// Whether chain[0] could issue identity certificates and CRLs that peers would accept. `chain`
// ends in its root. Fails as ISSUER_UNFIT, naming the certificate and what it lacks.
Status CheckFitToIssue(const certs::Chain& chain, Time now);

bool HasNameConstraints(const certs::Certificate& certificate);

// Fails as NAME_NOT_PERMITTED if `authority`'s name constraints rule out the TBSCertificate
// `content`, which `issuer_key` is to sign.
Status CheckNameConstraints(const certs::Certificate& authority, std::string_view content,
                            const certs::PublicKey& issuer_key);

}  // namespace ans::ca
