#pragma once
#include <span>
#include <string_view>
#include <vector>

#include "base/db/database.h"
#include "base/embedded.h"

namespace ans::base {
// The schema of `base` itself: the job queue.
std::span<const EmbeddedFile> MigrationFiles();
}  // namespace ans::base

namespace ans::db {

// One folder's schema: files named 0001_what.sql, numbered from 1 without a gap.
struct Schema {
  std::string_view owner;
  std::span<const EmbeddedFile> files;
};

// Applies what is missing, in one transaction, and returns how many files that was. Instances
// may race. Refuses a database that is newer than `schemas` or whose migrations differ from them.
Result<int> Migrate(Database& database, const std::vector<Schema>& schemas);

// Fails unless the database is exactly at `schemas`.
Status CheckSchema(Database& database, const std::vector<Schema>& schemas);

}  // namespace ans::db
