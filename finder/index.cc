#include "finder/index.h"

#include "base/text/strings.h"

namespace ans::finder {

Position LoadPosition(db::Tx& tx, const std::string& log) {
  const auto row =
      tx.Find("SELECT size, frontier, checked_at FROM finder_logs WHERE name = $1", {log});
  if (!row) {
    tx.Exec("INSERT INTO finder_logs (name) VALUES ($1) ON CONFLICT DO NOTHING", {log});
    return {};
  }
  const std::string frontier = (*row)[1].bytes();
  std::vector<std::string> hashes;
  for (std::size_t at = 0; at < frontier.size(); at += tlog::kHashBytes) {
    hashes.push_back(frontier.substr(at, tlog::kHashBytes));
  }
  return {{(*row)[0].integer(), std::move(hashes)}, (*row)[2].optional_time()};
}

Status Advance(db::Tx& tx, const std::string& log, const Position& from, const Position& to,
               const Changes& changes) {
  // What a crash loses of this is read again.
  tx.Send("SET LOCAL synchronous_commit = off");
  if (tx.Exec("UPDATE finder_logs SET size = $3, frontier = $4, "
              "checked_at = coalesce($5, checked_at) WHERE name = $1 AND size = $2",
              {log, from.tree.size(), to.tree.size(), db::Bytes{Join(to.tree.hashes(), "")},
               to.checked_at}) == 0) {
    return {};
  }
  const std::string prefix = log + "/";
  for (const auto& [id, agent] : changes.agents) {
    tx.Send("DELETE FROM finder_listings WHERE agent = $1", {prefix + id});
    for (const Listing& listing : agent.listings) {
      tx.Send("INSERT INTO finder_listings VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9)",
              {prefix + id, listing.type, log, agent.producer_key_id, listing.expires_at,
               listing.words, listing.labels, listing.spellings, listing.entry});
    }
  }
  if (!changes.compromised_keys.empty()) {
    tx.Send("DELETE FROM finder_listings WHERE log = $1 AND producer_key_id = ANY ($2)",
            {log, changes.compromised_keys});
  }
  return {};
}

Status ResetIndex(db::Database& database) {
  return database.Transact([](db::Tx& tx) -> Status {
    tx.Script("DROP TABLE IF EXISTS finder_logs, finder_listings");
    for (const EmbeddedFile& file : MigrationFiles()) tx.Script(file.content);
    return {};
  });
}

}  // namespace ans::finder
