#include "base/db/evict.h"

#include <condition_variable>
#include <mutex>

#include "base/telemetry/log.h"

namespace ans::db {

Evictor::Evictor(DatabaseOptions options)
    : database_(std::move(options)), thread_([this](const std::stop_token& stop) { Run(stop); }) {}

void Evictor::Run(const std::stop_token& stop) {
  // Not async::Sleep, whose timers need one of the fibers' threads.
  std::mutex mutex;
  std::unique_lock lock(mutex);
  std::condition_variable_any stopped;
  while (!stopped.wait_for(lock, stop, 1s, [&] { return stop.stop_requested(); })) Look();
}

void Evictor::Look() {
  // COPY, as in a restore, may wait for its client as long as it likes.
  constexpr std::string_view kEvict = R"(
      SELECT pid::text, pg_terminate_backend(pid) FROM pg_stat_activity stalled
      WHERE datname = current_database() AND usename = session_user AND state = 'active'
        AND wait_event = 'ClientRead' AND query_start < now() - interval '3 s'
        AND query NOT ILIKE 'COPY%'
        AND EXISTS (SELECT FROM pg_stat_activity waiting WHERE waiting.wait_event_type = 'Lock'
                    AND stalled.pid = ANY(pg_blocking_pids(waiting.pid))))";
  // Others report an outage.
  for (const Row& row : database_.Query(kEvict).value_or(Rows())) {
    log::Warn("ended a database session that had stalled", {{"pid", row[0].text()}});
  }
}

}  // namespace ans::db
