#pragma once

#include "base/clock.h"
#include "base/http/client.h"
#include "certs/chain.h"
#include "verify/report.h"

namespace ans::verify {

// Asks about each certificate of a verified path but its anchor: by OCSP, and by CRL if that gives
// no signed and fresh answer. Not applicable if none of them says where to ask.
Finding CheckRevocation(http::Client& client, const certs::Chain& path, const Clock& clock,
                        Duration timeout);

}  // namespace ans::verify
