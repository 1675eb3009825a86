#pragma once
#include <map>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "base/db/database.h"
#include "base/embedded.h"
#include "finder/listing.h"
#include "tlog/proof/merkle.h"

// Writes to the index.
namespace ans::finder {

std::span<const EmbeddedFile> MigrationFiles();

// How far a log has been read.
struct Position {
  tlog::Frontier tree;
  std::optional<Time> checked_at;  // when it was last read to its end
};

// What a run of entries comes to.
struct Changes {
  struct Agent {
    std::string producer_key_id;
    std::vector<Listing> listings;  // in place of those that it had
  };
  std::map<std::string, Agent> agents;        // by id
  std::vector<std::string> compromised_keys;  // whose entries are void
};

Position LoadPosition(db::Tx& tx, const std::string& log);
// Changes nothing if another instance has moved on from `from`, or the index was dropped since.
Status Advance(db::Tx& tx, const std::string& log, const Position& from, const Position& to,
               const Changes& changes);

// Makes the index's tables anew, whatever is left of them. Running finders then fill them.
Status ResetIndex(db::Database& database);

}  // namespace ans::finder
