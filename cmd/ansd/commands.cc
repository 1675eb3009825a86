#include "cmd/ansd/commands.h"

#include <csignal>
#include <nlohmann/json.hpp>

#include "base/db/primary.h"
#include "base/os/process.h"
#include "base/telemetry/log.h"
#include "base/text/strings.h"
#include "cmd/ansd/finder_server.h"
#include "cmd/ansd/server.h"
#include "cmd/cli/output.h"
#include "cmd/cli/stop_signals.h"
#include "dns/domain_connect/template.h"
#include "finder/index.h"

namespace ans::cmd {
namespace {

constexpr Duration kShutdownGrace = 3s;

Result<int> Migrate(const Arguments& arguments) {
  const Config config = ANS_TRY(LoadNamedConfig(arguments));
  ANS_TRY(CheckDatabase(config.database));
  return PrintResult(arguments, {{"migrations_applied", ANS_TRY(MigrateDatabase(config))}});
}

Result<int> ShowDomainConnect(const Arguments& arguments) {
  const Config config = ANS_TRY(LoadNamedConfig(arguments));
  if (!config.domain_connect) return Invalid("domain_connect: the configuration has no such table");
  if (!arguments.Has("--key-records")) {
    for (const std::string& line : Split(DumpJson(TemplateOf(*config.domain_connect), 2), '\n')) {
      PrintLine(line);
    }
    return kExitOk;
  }
  std::vector<std::string> lines;
  for (const dns::Record& record : KeyRecords(*config.domain_connect)) {
    lines.push_back(dns::ZoneLine(record));
  }
  if (arguments.Has("--json")) return PrintResult(arguments, {{"key_records", lines}});
  for (const std::string& line : lines) PrintLine(line);
  return kExitOk;
}

Result<int> Reindex(const Arguments& arguments) {
  const Config config = ANS_TRY(LoadNamedConfig(arguments));
  ANS_TRY(CheckMigrations(config.database));
  db::Database database(db::OnPrimary(config.database));
  ANS_TRY(finder::ResetIndex(database));
  return PrintResult(arguments, {{"search_index", "empty; each running finder now fills it"}});
}

Status Reload(auto& server, const std::string& file) {
  const Config config = ANS_TRY(LoadConfig(file));
  ANS_TRY(server.Reload(config));
  return log::SetLevel(config.log_level);
}

Status CheckDatabases(const Config& config) {
  for (const std::string& warning : ANS_TRY(InspectDatabase(config.database))) {
    log::Warn("the database's set-up is a risk", {{"warning", warning}});
  }
  ANS_TRY(CheckMigrations(config.database));
  if (config.replica_url.empty()) return {};
  // A replica that is down may come back, and all else works without it.
  const Status replica = In("database.replica_url", CheckReplica(config.replica_url));
  return replica || replica.error().transient() ? Status() : replica;
}

int RunUntilStopped(auto& server, const StopSignals& signals, const Arguments& arguments) {
  while (signals.Wait() == SIGHUP) {
    if (const Status reloaded = Reload(server, arguments.Text("--config"))) {
      log::Info("configuration reloaded");
    } else {
      log::Error("configuration refused; the old one stays", {{"error", reloaded.error().message}});
    }
  }
  log::Info("stopping");
  server.Stop(kShutdownGrace);
  log::Info("stopped");
  return kExitOk;
}

Result<int> Serve(const Arguments& arguments) {
  const StopSignals signals;
  AllowMoreFiles();

  const Roles roles = ANS_TRY(In("--roles", Roles::Parse(arguments.Text("--roles"))));
  const Config config = ANS_TRY(LoadNamedConfig(arguments));
  ANS_TRY(log::SetLevel(config.log_level));
  ANS_TRY(CheckDatabases(config));
  if (config.finder_only) {
    if (!roles.finder) return Invalid("--roles: without [registry], the only role is finder");
    const auto server = ANS_TRY(FinderServer::Start(config, SystemClock()));
    log::Info("ready", {{"roles", "finder"}});
    return RunUntilStopped(*server, signals, arguments);
  }
  const auto server = ANS_TRY(Server::Start(config, roles, SystemClock()));
  log::Info("ready", {{"ra_id", config.ra.ra_id}, {"roles", arguments.Text("--roles")}});
  return RunUntilStopped(*server, signals, arguments);
}

}  // namespace

Result<Config> LoadNamedConfig(const Arguments& arguments) {
  Result<Config> config = LoadConfig(arguments.Text("--config"));
  if (config) return config;
  std::string& message = config.error().message;
  if (config.error().kind == ErrorKind::kNotFound) {
    message += ". Name the configuration with --config, or write one with `ansd init`";
  } else if (message.contains("keys.master_key_file: ") && message.ends_with("no such file")) {
    message += ". `ansd init` makes a new registry's; an existing one needs its own back";
  }
  return config;
}

Result<int> MigrateDatabase(const Config& config) {
  db::Database database(db::OnPrimary(config.database));
  return db::Migrate(database, Schemas());
}

Command AnsdCommands() {
  const Option config{.name = "--config",
                      .value = "FILE",
                      .help = "The configuration, in TOML",
                      .environment = "ANS_CONFIG",
                      .fallback = "ansd.toml"};
  return {.name = "ansd",
          .summary = "The Agent Name Service registry",
          .subcommands = {
              InitCommand(config),
              {"migrate",
               "Bring the database's schema up to date",
               "ansd migrate --config ansd.toml",
               {config},
               Migrate},
              {"serve",
               "Run until SIGTERM or SIGINT. SIGHUP reloads credentials and zones",
               "ansd serve --config ansd.toml --roles ra,log",
               {config,
                {.name = "--roles",
                 .value = "LIST",
                 .help = "This instance's work",
                 .fallback = "ra,log,monitor,finder"}},
               Serve},
              {"check-config",
               "Try the configuration against the database, the keys, the ACME CA and each zone",
               "ansd check-config --config ansd.toml",
               {config},
               CheckConfig},
              RecoverCommand(config),
              {"reindex",
               "Drop the search index, so that it is made again from the logs",
               "ansd reindex --config ansd.toml",
               {config},
               Reindex},
              {"domain-connect",
               "Print the Domain Connect template to give to DNS hosts",
               "ansd domain-connect --config ansd.toml --key-records",
               {config, {"--key-records", "", "Print the TXT records of its public key instead"}},
               ShowDomainConnect},
          }};
}

}  // namespace ans::cmd
