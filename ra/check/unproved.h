#pragma once
#include <cstdint>

#include "ra/check/check.h"

namespace ans::ra::check {

// Keys that are still used though they were revoked as compromised, and what release 0.1.0 sealed
// or revoked without proof. For the registrations after position `start`, up to `last`.
void CheckUnproved(const Context& context, db::Tx& tx, std::int64_t start, std::int64_t last,
                   Page& page);

}  // namespace ans::ra::check
