#include "cmd/ansctl/dns_options.h"

#include "base/text/strings.h"

namespace ans::cmd {

Result<http::Endpoint> ParseDnsAddress(std::string_view text) {
  return http::Endpoint::Parse(text, 53);
}

Result<std::pair<dns::Name, http::Endpoint>> ParseZoneServer(std::string_view text) {
  const auto parts = Split(text, '=');
  if (parts.size() != 2) return Invalid(Quote(text) + " is not ZONE=IP:PORT");
  const dns::Name zone = ANS_TRY(dns::Name::Parse(parts[0]));
  return std::pair(zone, ANS_TRY(ParseDnsAddress(parts[1])));
}

}  // namespace ans::cmd
