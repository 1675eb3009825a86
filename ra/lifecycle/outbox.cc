#include "ra/lifecycle/outbox.h"

#include "base/jobs/queue.h"
#include "ra/lifecycle/jobs.h"
#include "tlog/log.h"

namespace ans::ra {

void AddToOutbox(db::Tx& tx, std::string_view lane, const OutboxEntry& entry, Time now) {
  const auto& [log_id, event, key_id, signature] = entry.submission;
  tx.Send(
      "INSERT INTO ra_outbox (lane, registration_id, log_id, event, key_id, signature) "
      "VALUES ($1, $2, $3, $4, $5, $6)",
      {lane, entry.registration_id, log_id, event, key_id, signature});
  jobs::Enqueue(tx, job::kSeal, lane, now, now);
}

std::vector<OutboxEntry> ReadOutbox(db::Tx& tx, std::string_view lane, int limit) {
  std::vector<OutboxEntry> entries;
  for (const db::Row& row :
       tx.Query("SELECT registration_id, log_id, event, key_id, signature FROM ra_outbox "
                "WHERE lane = $1 ORDER BY position LIMIT $2",
                {lane, limit})) {
    entries.push_back(
        {row[0].optional_text(), {row[1].text(), row[2].text(), row[3].text(), row[4].text()}});
  }
  return entries;
}

bool RemoveFromOutbox(db::Tx& tx, std::string_view lane, std::string_view log_id) {
  return tx.Exec("DELETE FROM ra_outbox WHERE lane = $1 AND log_id = $2", {lane, log_id}) == 1;
}

bool HasUnsealedEvents(db::Tx& tx, std::string_view registration_id) {
  return tx.Find("SELECT FROM ra_outbox WHERE registration_id = $1 LIMIT 1", {registration_id})
      .has_value();
}

Status SealNotice(db::Tx& tx, tlog::Log& log, std::string_view kind, const Json& data) {
  // No host has this name. The lock makes the order of the lane that of the commits.
  constexpr std::string_view kLane = "(notices)";
  tx.Lock("ra.notices");
  AddToOutbox(tx, kLane, {.submission = ANS_TRY(log.SignNotice(kind, data))}, log.clock().Now());
  return {};
}

NoticeSink NoticesTo(tlog::Log& log) {
  return [&log](db::Tx& tx, std::string_view kind, const Json& data) {
    if (auto sealed = SealNotice(tx, log, kind, data); !sealed) db::Tx::Abort(sealed.error());
  };
}

}  // namespace ans::ra
