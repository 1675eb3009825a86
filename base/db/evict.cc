#include "base/db/evict.h"

#include "base/telemetry/log.h"

namespace ans::db {

Status EvictStalledSessions(Database& database) {
  // COPY, as in a restore, may wait for its client as long as it likes.
  constexpr std::string_view kEvict = R"(
      SELECT pid::text, pg_terminate_backend(pid) FROM pg_stat_activity stalled
      WHERE datname = current_database() AND usename = session_user AND state = 'active'
        AND wait_event = 'ClientRead' AND query_start < now() - interval '3 s'
        AND query NOT ILIKE 'COPY%'
        AND EXISTS (SELECT FROM pg_stat_activity waiting WHERE waiting.wait_event_type = 'Lock'
                    AND stalled.pid = ANY(pg_blocking_pids(waiting.pid))))";
  for (const Row& row : ANS_TRY(database.Query(kEvict))) {
    log::Warn("ended a database session that had stalled", {{"pid", row[0].text()}});
  }
  return {};
}

}  // namespace ans::db
