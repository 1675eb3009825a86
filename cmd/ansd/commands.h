#pragma once
#include <span>
#include <string>
#include <vector>

#include "base/embedded.h"
#include "cmd/cli/command.h"

namespace ans::db {
struct DatabaseOptions;
}

namespace ans::cmd {

struct Config;

Command AnsdCommands();

// `ansd init`
Command InitCommand(const Option& config);
// `ansd check-config`
Result<int> CheckConfig(const Arguments& arguments);
// `ansd recover`
Command RecoverCommand(const Option& config);

// The commented configuration that `ansd init` starts from, and that the package installs.
std::span<const EmbeddedFile> StarterFiles();
// Of --config. For a missing file or master key, the error says what to do.
Result<Config> LoadNamedConfig(const Arguments& arguments);
// That the database is a primary that is fit for a registry. A failure says how to mend it.
Status CheckDatabase(const db::DatabaseOptions& options);
// The same, and returns warnings of what works but is a risk.
Result<std::vector<std::string>> InspectDatabase(const db::DatabaseOptions& options);
// That this database, which may be a standby, is fit to be read.
Status CheckReplica(const std::string& url);
// That the database has this program's schema.
Status CheckMigrations(const db::DatabaseOptions& options);
// After CheckDatabase. Returns how many migrations were applied.
Result<int> MigrateDatabase(const Config& config);

}  // namespace ans::cmd
