#pragma once
#include <string_view>

#include "base/http/address.h"
#include "dns/lookup/authority.h"

// Name servers, as options give them.
namespace ans::cmd {

// IP or IP:PORT.
Result<http::Endpoint> ParseDnsAddress(std::string_view text);
using dns::ParseZoneServer;

}  // namespace ans::cmd
