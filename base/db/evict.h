#pragma once
#include "base/db/database.h"

namespace ans::db {

// Ends our own user's sessions that keep others waiting while their client, for 3 s, has not sent
// the rest of a statement. A large one takes two writes, an instance can freeze between them, and
// none of PostgreSQL's time-outs runs then.
Status EvictStalledSessions(Database& database);

}  // namespace ans::db
