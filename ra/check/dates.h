#pragma once
#include <cstdint>

#include "ra/check/check.h"

namespace ans::ra::check {

// What a clock that was ahead has dated in the future: in the registrations whose positions are
// after `start` and up to `last`, and on the first page in all that belongs to no registration.
void CheckDates(const Context& context, db::Tx& tx, std::int64_t start, std::int64_t last,
                Page& page);

}  // namespace ans::ra::check
