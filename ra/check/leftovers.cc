#include "ra/check/leftovers.h"

#include <fmt/format.h>

#include "base/text/strings.h"
#include "tlog/log.h"
#include "tlog/store/lost_heads.h"

namespace ans::ra::check {
namespace {

// UTF-8 that was taken for LATIN1, as a client_encoding in the database's URL once had it.
void CheckProviderNames(db::Tx& tx, Page& page) {
  for (const db::Row& row : tx.Query(
           "SELECT id, name FROM ra_providers WHERE name ~ $1 ORDER BY id LIMIT 1000",
           {R"([\u00C2-\u00C3][\u0080-\u00BF]|[\u00C4-\u00F4][\u0080-\u00BF]?[\u0080-\u009F])"})) {
    page.faults.push_back({"GARBLED_TEXT", row[0].text(),
                           fmt::format("its name {} was stored in a wrong encoding. Set it again "
                                       "with `ansctl admin provider update --name`",
                                       Quote(row[1].text()))});
  }
}

}  // namespace

Status CheckDatabaseItself(const Context& context, Page& page) {
  // This puts on record what this instance's head file shows.
  (void)context.log.Ready();
  const std::string& origin = context.log.options().origin;
  return context.database.Read([&](db::Tx& tx) -> Status {
    const tlog::Snapshot snapshot = tlog::LoadSnapshot(tx, origin);
    for (const tlog::LostHead& lost : ANS_TRY(tlog::StillLost(tx, snapshot, origin))) {
      const bool forked = lost.checkpoint.tree_size <= snapshot.head->tree_size;
      page.faults.push_back(
          {"DATABASE_RESTORED", lost.found_by,
           fmt::format("at {} this instance missed the head of size {}, which it had published. {}",
                       FormatTime(lost.found_at), lost.checkpoint.tree_size,
                       forked ? "Other entries have taken its place, so the log needs a new origin"
                              : "Run `ansd recover`")});
    }
    if (snapshot.recovering) {
      page.faults.push_back({"RECOVERY_UNFINISHED", "log",
                             "entries that were taken back are not all applied. Unless `ansd "
                             "recover` is running, run it again"});
    }
    CheckProviderNames(tx, page);
    return {};
  });
}

// An agent ends in the database before it does in the log, so no fault here is work in flight. A
// void entry proves nothing.
void CheckBooks(const Context& context, db::Tx& tx, std::int64_t first, std::int64_t end,
                Page& page) {
  for (const db::Row& row : tx.Query(R"sql(
      SELECT found.code, e.agent_id, coalesce(e.ans_name, e.short_name) || ': entry ' ||
             e.sequence_number || ' says that it is ' || said || ', but ' || found.fault
      FROM (SELECT *, substring(encode(leaf, 'escape') FROM '"agent_state":"([a-z]+)"') AS said
            FROM tlog_entries WHERE sequence_number >= $1 AND sequence_number < $2
            AND agent_id IS NOT NULL AND registrar_id = $3 OFFSET 0) e
      LEFT JOIN ra_registrations r ON r.id = e.agent_id, LATERAL (
        SELECT 'UNKNOWN_AGENT', 'it has no registration, so nobody can revoke it'
        WHERE r.id IS NULL AND said NOT IN ('revoked', 'expired')
        UNION ALL
        SELECT 'STALE_STATE', 'its registration is ' || r.state
        WHERE said IN ('revoked', 'expired') AND r.state NOT IN ('REVOKED', 'EXPIRED')
        UNION ALL
        SELECT 'UNREVOKED_CERTIFICATE', 'certificate ' || encode(serial, 'hex') || ' is good'
        FROM ca_certificates WHERE said = 'revoked' AND owner = e.agent_id::text AND reason IS NULL
      ) AS found (code, fault)
      WHERE NOT EXISTS (SELECT FROM tlog_entries later WHERE later.agent_id = e.agent_id
                        AND later.sequence_number > e.sequence_number)
      AND NOT EXISTS (SELECT FROM tlog_compromised_keys WHERE key_id = e.producer_key_id)
      ORDER BY e.sequence_number)sql",
                                     {first, end, context.options.registrar_id})) {
    page.faults.push_back({row[0].text(), row[1].text(), row[2].text()});
  }
}

}  // namespace ans::ra::check
