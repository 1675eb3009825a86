#pragma once
#include <string>

#include "dns/lookup/authority.h"
#include "dns/lookup/resolver.h"

namespace ans::dns {

struct Validated {
  bool in_signed_zone = false;  // of the name that was asked about, wherever its CNAMEs lead
  std::string objection;        // why the record cannot be believed; empty if it can
};

// Whether `name` leads to `record` by DNSSEC's rules: each CNAME on the way, and the record itself,
// must validate if its zone is signed. Each is asked of its own zone's servers, past any cache.
// Waits as described in base/async/fiber.h.
Result<Validated> Validate(const Authority& authority, const Resolver& resolver, const Name& name,
                           const Record& record);

}  // namespace ans::dns
