#pragma once

#include <filesystem>
#include <map>
#include <string>
#include <vector>

#include "base/clock.h"
#include "base/http/fetcher.h"
#include "base/result.h"
#include "dns/lookup/resolver.h"
#include "verify/report.h"

namespace ans::verify {

// A registrar whose word is taken. All of this must come from a source that you trust.
struct Registrar {
  std::string id;
  std::string url;          // its public listener: the only place where badges and keys are sought
  std::string log_key_pin;  // "sha256:...", of any of its log keys; rotations are followed
  // For identity certificates, one of these two:
  std::string root_pin;        // "sha256:...", of a root; its trust bundle gives today's roots
  std::string identity_roots;  // PEM
};

struct Options {
  std::vector<Registrar> registrars;
  Tier tier = Tier::kSilver;
  dns::ResolverOptions dns;
  // For cards and schemas. Its `trusted_roots` are the public roots for all else too.
  http::FetchOptions fetch;
  std::filesystem::path pin_file;  // gold needs it
  // A badge is stale after this long, even if its status proof claims to last longer.
  Duration max_badge_age = 15min;
  Duration timeout = 10s;  // for a TLS handshake, and for each answer of a registrar or a CA
  // A card or schema that answers 404 or 410 for this long fails. Until then it is unchecked.
  Duration missing_period = 30min;

  // From the variables that docs/verifying.md lists. `overrides` take their place, by name.
  static Result<Options> FromEnvironment(Tier tier,
                                         const std::map<std::string, std::string>& overrides = {});
};

// How far ahead of ours a signer's clock may be.
inline constexpr Duration kClockSkew = 1min;

}  // namespace ans::verify
