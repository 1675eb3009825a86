#pragma once
#include <string>

#include "base/clock.h"

namespace ans::ca {

struct Options {
  // Where AddPublicRoutes is served. Certificates carry it, so it must outlive them.
  std::string public_url;
  // The O of the roots and intermediates that we make.
  std::string organization = "Agent Name Service";

  Duration certificate_lifetime = 90 * 24h;
  Duration intermediate_lifetime = 5 * 365 * 24h;
  Duration root_lifetime = 20 * 365 * 24h;

  // CRLs and the bundle are signed again once half of their lifetime has passed.
  Duration crl_lifetime = 24h;
  Duration ocsp_lifetime = 1h;
  Duration bundle_lifetime = 7 * 24h;

  // How long a new root must have been in the bundle before it may issue.
  Duration bundle_soak = 24h;
  // How long outside caches may keep an answer, and so hide a revocation.
  Duration cache_max_age = 60s;
};

// Names the option at fault.
Status CheckOptions(const Options& options);

}  // namespace ans::ca
