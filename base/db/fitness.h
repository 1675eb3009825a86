#pragma once
#include <cstdint>
#include <string>
#include <vector>

#include "base/db/migrate.h"

// Whether a database is set up so that it can hold a registry.
namespace ans::db {

// How it is set up, as its user sees it.
struct SetUp {
  std::int64_t version = 0;  // as in server_version_num
  std::string encoding;
  std::string client_encoding;
  bool lowers_ascii = true;  // a Turkish locale does not
  bool fires_triggers = true;

  bool pooled = false;
  bool keeps_sessions = true;
  std::int64_t connection_limit = 0;  // the lowest of the server's, the database's and the user's

  std::string schema;  // empty if search_path has none that the user may use
  bool migrated = false;
  bool may_create = true;
  bool may_create_temporary = true;
  std::string barred_table;   // one of ours that the user may not read or write
  std::string foreign_table;  // one of ours that the user does not own

  std::string unsafe_setting;  // one that is off, and without which a crash loses commits
  std::int64_t standbys = 0;
  bool commits_wait = false;  // for a synchronous standby
  bool all_synchronous = false;
};

// Changes nothing, and leaves nothing behind in a pooler's sessions.
Result<SetUp> ReadSetUp(const DatabaseOptions& options, const std::vector<Schema>& schemas);

// Fails (DATABASE_UNFIT), naming the cause and the remedy, if a database cannot be read rightly.
Status CheckForReading(const SetUp& set_up);
// The same if it cannot be written, by an instance that opens up to `connections`.
Status CheckForWriting(const SetUp& set_up, int connections);
// What works, but can lose data or fail later.
std::vector<std::string> Warnings(const SetUp& set_up, int connections);

}  // namespace ans::db
