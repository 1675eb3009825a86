#include "cmd/ansctl/dns_options.h"

namespace ans::cmd {

Result<http::Endpoint> ParseDnsAddress(std::string_view text) {
  return http::Endpoint::Parse(text, 53);
}

}  // namespace ans::cmd
