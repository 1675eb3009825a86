#include "ra/model/void_entries.h"

#include <fmt/format.h>

namespace ans::ra {

VoidPage FindVoidEntries(db::Tx& tx, std::string_view registrar_id, std::int64_t first,
                         std::int64_t last, std::int64_t scan) {
  // One statement, so that an event is seen either in the outbox or in the log.
  const db::Rows rows = tx.Query(R"(
      SELECT e.sequence_number, e.agent_id IS NOT NULL AND e.registrar_id = $1 AND NOT EXISTS (
          SELECT FROM tlog_entries later WHERE later.agent_id = e.agent_id
          AND later.registrar_id = $1 AND later.sequence_number > e.sequence_number),
        e.agent_id, coalesce(r.ans_name, e.ans_name), e.producer_key_id, coalesce(r.state, ''),
        r.log_id IS NOT DISTINCT FROM e.log_id OR EXISTS (
          SELECT FROM ra_outbox WHERE registration_id = r.id AND log_id = e.log_id),
        EXISTS (SELECT FROM ra_outbox b WHERE (b.registration_id = r.id OR
            (b.registration_id IS NULL AND b.lane = e.host AND strpos(event, e.agent_id::text) > 0))
          AND NOT EXISTS (SELECT FROM tlog_entries WHERE log_id = b.log_id))
      FROM (SELECT signed.* FROM tlog_compromised_keys k, LATERAL (
              SELECT sequence_number, log_id, agent_id, registrar_id, ans_name, host, producer_key_id
              FROM tlog_entries WHERE (producer_key_id, sequence_number)
                BETWEEN (k.key_id, $2::bigint) AND (k.key_id, $3::bigint)
              ORDER BY producer_key_id, sequence_number LIMIT $4) signed
            ORDER BY sequence_number LIMIT $4) e
      LEFT JOIN ra_registrations r ON r.id = e.agent_id ORDER BY 1)",
                                 {registrar_id, first, last, scan});
  VoidPage page;
  for (const db::Row& row : rows) {
    if (!row[1].boolean()) continue;
    page.entries.push_back({row[0].integer(), row[2].text(), row[3].text(), row[4].text(),
                            row[5].text(), row[6].boolean(), row[7].boolean()});
  }
  if (std::ssize(rows) == scan) page.next = rows.back()[0].integer() + 1;
  return page;
}

std::string NewestIsVoidSql(std::string_view agent_id, std::string_view registrar_id) {
  // The first part is asked once, and spares a registry without such a key all the rest.
  return fmt::format(
      "(EXISTS (SELECT FROM tlog_compromised_keys) AND coalesce((SELECT producer_key_id FROM "
      "tlog_entries WHERE agent_id = {} AND registrar_id = {} ORDER BY sequence_number DESC "
      "LIMIT 1) IN (SELECT key_id FROM tlog_compromised_keys), false))",
      agent_id, registrar_id);
}

bool NewestIsVoid(db::Tx& tx, std::string_view agent_id, std::string_view registrar_id) {
  return tx.One("SELECT " + NewestIsVoidSql("$1", "$2"), {agent_id, registrar_id})[0].boolean();
}

}  // namespace ans::ra
