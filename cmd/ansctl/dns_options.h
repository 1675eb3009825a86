#pragma once
#include <string_view>
#include <utility>

#include "base/http/address.h"
#include "dns/name.h"

// Name servers, as options give them.
namespace ans::cmd {

// IP or IP:PORT.
Result<http::Endpoint> ParseDnsAddress(std::string_view text);
// ZONE=IP:PORT.
Result<std::pair<dns::Name, http::Endpoint>> ParseZoneServer(std::string_view text);

}  // namespace ans::cmd
