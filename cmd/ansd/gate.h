#pragma once
#include "base/http/router.h"
#include "tlog/log.h"

namespace ans::cmd {

// An empty router whose routes answer only while the database is known not to be behind the
// published log. The few that say nothing of an agent, key or certificate stay open; a new route
// is closed unless it is added to them.
http::Router GatedRouter(tlog::Log& log);

}  // namespace ans::cmd
