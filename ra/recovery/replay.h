#pragma once
#include <cstdint>
#include <set>
#include <string>

#include "ra/context.h"

// Brings the registrations of a restored database in line with the entries that the log has taken
// back.
namespace ans::ra {

// Notes the entries from `first` up to `end` as still to be applied.
void PlanReplay(db::Tx& tx, std::int64_t first, std::int64_t end);
// Fails (RECOVERY_UNFINISHED) while any are: until then, revoked agents would pass as good.
Status CheckReplayed(db::Database& database);

// Agents, by name.
struct Replayed {
  std::set<std::string> ended;     // revoked or expired, as the log says
  std::set<std::string> lost;      // registered after the backup, and so revoked now
  std::set<std::string> to_renew;  // hold certificates that the database lacks
};

// Applies each planned entry once, in a transaction of its own. Safe to repeat.
Result<Replayed> ReplayEntries(const Context& context);

}  // namespace ans::ra
