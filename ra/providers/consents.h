#pragma once
#include <optional>

#include "dns/domain_connect/connection.h"
#include "ra/context.h"
#include "ra/model/registration.h"

// Where a provider has no grant, the zone's owner can consent through Domain Connect that we write
// one host's records for that provider.
namespace ans::ra {

using dns::domain_connect::Connection;

// Nullopt unless Domain Connect is configured, and the host's DNS host has our template.
inline std::optional<Connection> ConnectionOf(const Context& context, db::Tx& tx,
                                              const Registration& registration) {
  if (context.domain_connect == nullptr) return std::nullopt;
  return dns::domain_connect::FindConnection(tx, registration.host, registration.provider_id);
}

}  // namespace ans::ra
