#pragma once
#include "monitor/source.h"
#include "ra/context.h"
#include "ra/model/registration.h"

namespace ans::ra::integrity {

// Adds the digests of what `host` may serve though its live agents' entries do not list it.
// `registrations` are its pending and live ones.
Status AddExcuses(const Context& context, db::Tx& tx, const dns::Name& host,
                  const std::vector<Registration>& registrations, monitor::Unsealed& unsealed);

}  // namespace ans::ra::integrity
