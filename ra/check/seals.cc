#include "ra/check/seals.h"

#include <fmt/format.h>

#include "ra/model/void_entries.h"

namespace ans::ra::check {

void CheckVoidEntries(const Context& context, db::Tx& tx, std::int64_t first, std::int64_t last,
                      Page& page) {
  if (last < first) return;
  const VoidPage found =
      FindVoidEntries(tx, context.options.registrar_id, first, last, last - first + 1);
  for (const VoidEntry& entry : found.entries) {
    const bool ended = entry.state == "REVOKED" || entry.state == "EXPIRED";
    if (entry.replaced || (ended && entry.ours)) continue;
    page.faults.push_back(
        {"VOID_ENTRY", entry.agent_id,
         fmt::format("{}: its newest entry, {}, has the compromised producer key {}{}. Run `ansctl "
                     "admin reseal`",
                     entry.ans_name, entry.sequence_number, entry.producer_key_id,
                     entry.ours ? "" : ", and the registry did not make it")});
  }
}

// Release 0.1.0 let a pending version's files, and any version's records, end a suspension. History
// does not say what was served, so this finds where there was such an excuse to be had.
void CheckReinstatements(db::Tx& tx, std::int64_t start, std::int64_t last, Page& page) {
  for (const db::Row& row : tx.Query(R"(
      SELECT r.id, r.ans_name, back.at, other.version FROM ra_registrations r,
      LATERAL (SELECT position, at, event FROM ra_history WHERE registration_id = r.id
               AND event IN ('integrity_restored', 'seen_as_sealed')
               ORDER BY position DESC LIMIT 1) back,
      LATERAL (SELECT detail FROM ra_history WHERE registration_id = r.id
               AND event = 'integrity_failed' AND position < back.position
               ORDER BY position DESC LIMIT 1) why,
      LATERAL (SELECT o.version FROM ra_registrations o WHERE o.fqdn = r.fqdn
               AND o.created_at <= back.at AND (
                 (o.activated_at IS NULL AND NOT EXISTS (
                    SELECT FROM ra_history WHERE registration_id = o.id
                    AND to_state IN ('FAILED', 'REVOKED') AND position < back.position))
                 OR (why.detail ~ '^\S+ (TLSA|_ans) (UNEXPECTED|MISMATCH) ' AND EXISTS (
                    SELECT FROM ra_certificates WHERE registration_id = o.id AND kind = 'server'
                    AND (role IN ('next', 'retired') OR o.state IN ('FAILED', 'REVOKED', 'EXPIRED')))))
               ORDER BY o.position DESC LIMIT 1) other
      WHERE r.position > $1 AND r.position <= $2 AND r.state IN ('ACTIVE', 'DEPRECATED')
      AND back.event = 'integrity_restored' ORDER BY r.position)",
                                     {start, last})) {
    page.faults.push_back(
        {"UNSEALED_REINSTATEMENT", row[0].text(),
         fmt::format("{}: it was reinstated at {}, when files or records of version {} that no "
                     "entry vouches for may have excused it. Have it checked again, or revoke it",
                     row[1].text(), FormatTime(row[2].time()), row[3].text())});
  }
}

}  // namespace ans::ra::check
