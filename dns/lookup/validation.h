#pragma once
#include <string>

#include "dns/lookup/authority.h"
#include "dns/lookup/resolver.h"

namespace ans::dns {

// Why `name` does not lead to `record` by DNSSEC's rules, or nothing if it does. Each CNAME on the
// way, and the record itself, must validate if its zone is signed. Each is asked of its own zone's
// servers, past any cache.
// Waits as described in base/async/fiber.h.
Result<std::string> ObjectionTo(const Authority& authority, const Resolver& resolver,
                                const Name& name, const Record& record);

}  // namespace ans::dns
