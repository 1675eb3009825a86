#include "cmd/ansd/commands.h"

#include <sys/resource.h>

#include <csignal>
#include <nlohmann/json.hpp>

#include "base/os/file.h"
#include "base/telemetry/log.h"
#include "cmd/ansd/server.h"
#include "cmd/cli/output.h"
#include "ra/providers/api_keys.h"

namespace ans::cmd {
namespace {

constexpr Duration kShutdownGrace = 3s;

Result<int> MigrateDatabase(const Config& config) {
  db::Database database(config.database);
  return db::Migrate(database, Schemas());
}

// Returns the new operator's key; null if there is one already, or it went to a file.
Result<Json> CreateAdminKey(Registry& registry, const Arguments& arguments) {
  return registry.database.Transact([&](db::Tx& tx) -> Result<Json> {
    tx.Lock("ansd.init");
    for (const ra::ApiKey& key : ra::ListApiKeys(tx, std::nullopt)) {
      if (!key.provider_id && !arguments.Has("--new-admin-key")) return Json();
    }
    std::string key =
        ANS_TRY(ra::CreateApiKey(tx, std::nullopt, "ansd init", registry.clock.Now())).key;
    if (!arguments.Has("--admin-key-file")) return key;
    // Before the commit, so that no key exists which nobody has.
    ANS_TRY(WriteFileAtomically(arguments.Text("--admin-key-file"), key + "\n", kPrivateFile));
    return Json();
  });
}

Result<int> Init(const Arguments& arguments) {
  ANS_TRY(log::SetLevel("warn"));
  Json report{{"next_step", "ansd serve --config " + arguments.Text("--config")}};
  if (const auto created = ANS_TRY(CreateMasterKey(arguments.Text("--config")))) {
    PrintProgress("Made the master key " + created->string() +
                  ". Back it up: without it, the keys in the database are lost.");
  }
  const Config config = ANS_TRY(LoadConfig(arguments.Text("--config")));
  report["migrations_applied"] = ANS_TRY(MigrateDatabase(config));
  const auto registry = ANS_TRY(Registry::Open(config, SystemClock()));
  report["admin_key"] = ANS_TRY(CreateAdminKey(*registry, arguments));
  if (!report["admin_key"].is_null()) PrintProgress("The operator's key is shown only this once.");
  return PrintResult(arguments, report);
}

Result<int> Migrate(const Arguments& arguments) {
  const Config config = ANS_TRY(LoadConfig(arguments.Text("--config")));
  return PrintResult(arguments, {{"migrations_applied", ANS_TRY(MigrateDatabase(config))}});
}

Status Reload(Server& server, const std::string& file) {
  const Config config = ANS_TRY(LoadConfig(file));
  ANS_TRY(server.Reload(config));
  return log::SetLevel(config.log_level);
}

// The usual soft limit of 1,024 descriptors is below one listener's connections.
void AllowMoreFiles() {
  rlimit files{};
  if (getrlimit(RLIMIT_NOFILE, &files) != 0) return;
  files.rlim_cur = files.rlim_max;
  setrlimit(RLIMIT_NOFILE, &files);
}

Result<int> Serve(const Arguments& arguments) {
  // Before any thread starts, so that all inherit it and the signals come to sigwait.
  sigset_t signals;
  sigemptyset(&signals);
  for (const int signal : {SIGINT, SIGTERM, SIGHUP}) sigaddset(&signals, signal);
  pthread_sigmask(SIG_BLOCK, &signals, nullptr);
  (void)std::signal(SIGPIPE, SIG_IGN);
  AllowMoreFiles();

  const Roles roles = ANS_TRY(In("--roles", Roles::Parse(arguments.Text("--roles"))));
  const Config config = ANS_TRY(LoadConfig(arguments.Text("--config")));
  ANS_TRY(log::SetLevel(config.log_level));
  const auto server = ANS_TRY(Server::Start(config, roles, SystemClock()));
  log::Info("ready", {{"ra_id", config.ra.ra_id}, {"roles", arguments.Text("--roles")}});

  for (int signal = 0; sigwait(&signals, &signal) == 0 && signal == SIGHUP;) {
    if (const Status reloaded = Reload(*server, arguments.Text("--config"))) {
      log::Info("configuration reloaded");
    } else {
      log::Error("configuration refused; the old one stays", {{"error", reloaded.error().message}});
    }
  }
  log::Info("stopping");
  server->Stop(kShutdownGrace);
  log::Info("stopped");
  return kExitOk;
}

}  // namespace

Command AnsdCommands() {
  const Option config{"--config", "FILE", "The configuration, in TOML", true, "ANS_CONFIG"};
  return {
      .name = "ansd",
      .summary = "The Agent Name Service registry",
      .subcommands = {
          {"init",
           "Make the master key, the schema, the CA, the log and the first operator's key. Safe to "
           "repeat",
           "ansd init --config ansd.toml",
           {config,
            {"--admin-key-file", "FILE", "Write the operator's key here instead of printing it"},
            {"--new-admin-key", "",
             "Make an operator's key even if there is one, as when it is lost"}},
           Init},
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
             .fallback = "ra,log,monitor"}},
           Serve},
          {"check-config",
           "Try the configuration against the database, the keys, the ACME CA and each zone",
           "ansd check-config --config ansd.toml",
           {config},
           CheckConfig},
          RecoverCommand(config),
      }};
}

}  // namespace ans::cmd
