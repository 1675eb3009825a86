#include "base/db/migrate.h"

#include <fmt/format.h>

#include <algorithm>

#include "base/digest.h"
#include "base/text/encoding.h"

namespace ans::db {
namespace {

struct Step {
  std::string_view owner;
  std::size_t version;
  EmbeddedFile file;
};

std::string Checksum(const EmbeddedFile& file) { return Hex(Sha256(file.content)); }

Result<std::vector<Step>> MissingSteps(Tx& tx, const std::vector<Schema>& schemas) {
  std::vector<Step> steps;
  for (const auto& [owner, files] : schemas) {
    for (std::size_t version = 1; const EmbeddedFile& file : files) {
      if (!file.name.starts_with(fmt::format("{:04}_", version))) {
        return Internal(fmt::format("{}/{} should be number {}", owner, file.name, version));
      }
      steps.push_back({owner, version++, file});
    }
  }
  if (tx.One("SELECT to_regclass('base_migrations')")[0].null()) return steps;

  for (const Row& row : tx.Query("SELECT owner, version, name, sha256 FROM base_migrations")) {
    const auto step = std::ranges::find_if(steps, [&](const Step& candidate) {
      return candidate.owner == row[0].text() &&
             std::cmp_equal(candidate.version, row[1].integer());
    });
    const std::string name = row[0].text() + "/" + row[2].text();
    if (step == steps.end()) {
      return Conflict("the database is newer than this program: it has the migration " + name);
    }
    if (Checksum(step->file) != row[3].text()) {
      return Conflict("the database was migrated with a different " + name);
    }
    steps.erase(step);
  }
  return steps;
}

}  // namespace

Result<int> Migrate(Database& database, const std::vector<Schema>& schemas) {
  Database patient({.url = database.options().url, .statement_timeout = 0s});
  return patient.Transact([&](Tx& tx) -> Result<int> {
    tx.Lock("base.migrations");
    tx.Script(
        "CREATE TABLE IF NOT EXISTS base_migrations (owner text, version int, name text NOT NULL, "
        "sha256 text NOT NULL, applied_at timestamptz NOT NULL DEFAULT now(), "
        "PRIMARY KEY (owner, version))");
    const auto steps = ANS_TRY(MissingSteps(tx, schemas));
    for (const auto& [owner, version, file] : steps) {
      tx.Script(file.content);
      tx.Exec("INSERT INTO base_migrations VALUES ($1, $2, $3, $4)",
              {owner, version, file.name, Checksum(file)});
    }
    return static_cast<int>(steps.size());
  });
}

Status CheckSchema(Database& database, const std::vector<Schema>& schemas) {
  const auto steps = ANS_TRY(database.Read([&](Tx& tx) { return MissingSteps(tx, schemas); }));
  if (steps.empty()) return {};
  return Conflict(fmt::format("the database lacks the migration {}/{}; run `ansd migrate`",
                              steps[0].owner, steps[0].file.name));
}

}  // namespace ans::db
