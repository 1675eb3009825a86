#pragma once

#include <string>
#include <vector>

#include "base/clock.h"
#include "certs/certificate.h"
#include "verify/checks/records.h"
#include "verify/checks/registrar.h"
#include "verify/report.h"

// Which of a host's versions a peer is.
namespace ans::verify {

// Who the peer is said to be.
struct Claim {
  dns::Name host;
  std::string version;  // "1.5.0", or empty for any
  bool server = true;
  const certs::Certificate* certificate = nullptr;  // null if it could not be seen
};

struct Version {
  // From badge_record to certificate_sealed.
  Report report;
  std::string registrar_url;
  // This one and the host's other live ones, since versions may share a card's or a schema's URL.
  std::vector<SealedEntry> live;
};

// Whether the entry of `report` has sealed the claim's certificate: the check certificate_sealed.
void AddSealedCheck(const Claim& claim, Time now, Report& report);

// The best version that the host's badge records lead to at one of `registrars`.
Version ChooseVersion(const Claim& claim, const HostRecords& records,
                      const std::vector<PinnedRegistrar*>& registrars, const Clock& clock,
                      Duration max_badge_age);

// "1.5.0" or "v1.5.0" as "1.5.0".
Result<std::string> ParseVersion(std::string_view text);

}  // namespace ans::verify
