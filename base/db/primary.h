#pragma once
#include <cstdint>

#include "base/db/database.h"

namespace ans::db {

// `options` with a URL whose connections go only to a primary that can be written, whichever of its
// hosts that is and whatever its target_session_attrs said. All of them use one server at a time,
// and leave it once it turns read-only. Without such a server there is an outage that says why.
DatabaseOptions OnPrimary(DatabaseOptions options);

// Rises with each connection that this process opens. A new one may lead to another server or to
// restored data, so what was learned before it has to be checked again.
std::uint64_t ConnectionsOpened();

}  // namespace ans::db
