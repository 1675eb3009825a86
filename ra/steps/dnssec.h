#pragma once
#include <string>
#include <vector>

#include "ra/context.h"
#include "ra/model/registration.h"

// What DNSSEC says of a host's records. Bogus ones are kUnavailable: no validating client could use
// them, so they are not sealed as if it could.
namespace ans::ra {

struct Validation {
  std::string dnssec = "validated";  // "unsigned" if any record is
  Duration tlsa_ttl{};
};

// `seen` come from answers without signatures. In a signed zone, each must be in a signed one too.
Result<Validation> ValidateDnssec(const Context& context, const dns::Name& host,
                                  const std::vector<dns::Record>& seen);

// "validated" or "unsigned", as the names of a live registration's sealed records are now.
Result<std::string> PresentDnssec(const Context& context, const Registration& registration);

}  // namespace ans::ra
