#pragma once
#include <optional>
#include <string>

#include "base/http/fetcher.h"
#include "base/json/json.h"
#include "dns/domain_connect/options.h"
#include "dns/lookup/resolver.h"

namespace ans::dns::domain_connect {

// What a DNS host says of itself. Whoever controls a zone can make it up.
struct DnsHost {
  Name domain;  // the zone
  std::string name;
  // HTTPS, without a final slash. The two pages are empty where that flow is not offered.
  std::string api_url;
  std::string sync_page;
  std::string consent_page;

  // From its settings, as the protocol spells them.
  static Result<DnsHost> Parse(const Name& domain, const Json& settings);
  [[nodiscard]] Json Settings() const;
};

// The DNS host of the zone that holds `host`; nullopt unless it has our template. Fails only if
// asking again may help. Waits as described in base/async/fiber.h.
Result<std::optional<DnsHost>> FindDnsHost(const Options& options, const Authority& authority,
                                           const Resolver& resolver, http::Fetcher& fetcher,
                                           const Name& host);

}  // namespace ans::dns::domain_connect
