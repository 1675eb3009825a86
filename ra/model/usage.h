#pragma once
#include <string>
#include <vector>

#include "ra/model/registration.h"

namespace ans::acme {
class Client;
}

// How the versions of a host share server certificates.
namespace ans::ra {

struct Usage {
  std::string der;  // empty if no registration ever held it
  bool ordered = false;
  bool in_use = false;       // by a pending or live registration to which its key is not lost
  bool replaced = false;     // by a renewal
  bool compromised = false;  // its key, for any registration that holds it
};
Usage UsageOf(db::Tx& tx, std::string_view fingerprint);
// Refuses a caller's own certificate if it is one that we have revoked, or are about to.
Status CheckNotReleased(db::Tx& tx, std::string_view fingerprint);

// Whether we ordered it from a CA that is no longer configured, such as a staging service.
bool IsOfFormerCa(const acme::Client& cas, const HeldCertificate& certificate);

// The certificate that a new version takes over from a live one of the same provider: that of its
// own channel if it can, and the newest. Null if none is valid and, given `cas`, of a present CA.
const HeldCertificate* Inheritable(const Registration& heir, const std::vector<Registration>& host,
                                   Time now, const acme::Client* cas = nullptr);

}  // namespace ans::ra
