#include "ca/options.h"

#include <algorithm>
#include <utility>

#include "base/http/url.h"
#include "base/text/encoding.h"

namespace ans::ca {

Status CheckOptions(const Options& options) {
  const http::Url url = ANS_TRY(In("public_url", http::Url::Parse(options.public_url)));
  const bool plain = std::ranges::all_of(
      options.public_url, [](char c) { return c > ' ' && c <= '~' && c != '?' && c != '#'; });
  if (!plain || (url.scheme != "http" && url.scheme != "https")) {
    return Invalid("public_url: must be an http or https address in ASCII, without a query");
  }

  const auto characters = std::ranges::count_if(
      options.organization, [](unsigned char byte) { return (byte & 0xC0U) != 0x80U; });
  if (!IsUtf8(options.organization) || characters < 1 || characters > 64) {
    return Invalid("organization: must be 1 to 64 characters of UTF-8");
  }

  for (const auto& [name, lifetime] : {
           std::pair{"certificate_lifetime", options.certificate_lifetime},
           std::pair{"intermediate_lifetime", options.intermediate_lifetime},
           std::pair{"root_lifetime", options.root_lifetime},
           std::pair{"crl_lifetime", options.crl_lifetime},
           std::pair{"ocsp_lifetime", options.ocsp_lifetime},
           std::pair{"bundle_lifetime", options.bundle_lifetime},
       }) {
    if (lifetime < 2s || lifetime > 100 * 365 * 24h) {
      return Invalid(std::string(name) + ": must be between 2 seconds and 100 years");
    }
  }
  if (options.bundle_soak < 0s) return Invalid("bundle_soak: must not be negative");
  if (options.cache_max_age < 0s) return Invalid("cache_max_age: must not be negative");
  return {};
}

}  // namespace ans::ca
