#include <nlohmann/json.hpp>

#include "base/db/primary.h"
#include "base/telemetry/log.h"
#include "cmd/ansd/commands.h"
#include "cmd/ansd/registry.h"
#include "cmd/cli/output.h"
#include "ra/recovery/replay.h"
#include "tlog/recovery/recover.h"
#include "tlog/store/head_tracker.h"
#include "tlog/store/lost_heads.h"

namespace ans::cmd {
namespace {

// Whether an earlier run has done the log's part, and then broken off.
Result<bool> OnlyReplayIsLeft(db::Database& database, const tlog::LogOptions& log,
                              bool new_origin) {
  const Status replayed = ra::CheckReplayed(database);
  if (!replayed && replayed.error().transient()) return Failure(replayed.error());
  const bool begun = ANS_TRY(database.Read([&](db::Tx& tx) -> Result<bool> {
    const auto keys = ANS_TRY(tlog::StoredKeys(tx));
    return keys && keys->origin() == log.origin &&
           (!replayed || tlog::LoadSnapshot(tx, log.origin).recovering);
  }));
  // A later head may have come to light since.
  return begun && (new_origin || tlog::CompareWithHeadFile(database, log).has_value());
}

// The log's part and the note of what is left to do commit together.
Result<tlog::Recovery> RecoverLog(const Config& config, const tlog::RecoveryOptions& options) {
  ANS_TRY(CheckDatabase(config.database));
  db::Database database(db::OnPrimary(config.database));
  ANS_TRY(db::CheckSchema(database, Schemas()));
  if (ANS_TRY(OnlyReplayIsLeft(database, config.log, options.new_origin))) {
    PrintProgress("Going on with the recovery that did not finish.");
    return tlog::Recovery();
  }
  if (!config.keys) return Invalid("keys.master_key: is required");
  const auto keys =
      ANS_TRY(In("keys", certs::KeyStore::Open(database, SystemClock(), *config.keys)));
  return database.Transact([&](db::Tx& tx) -> Result<tlog::Recovery> {
    tlog::Recovery recovery =
        ANS_TRY(tlog::Recover(tx, database, *keys, SystemClock(), config.log, options));
    ra::PlanReplay(tx, recovery.first, recovery.end);
    tlog::BeginRecovery(tx);
    return recovery;
  });
}

Result<int> RecoverRegistry(const Arguments& arguments) {
  ANS_TRY(log::SetLevel("warn"));
  const tlog::RecoveryOptions options{.copy = arguments.Text("--from"),
                                      .new_origin = arguments.Has("--new-origin"),
                                      .without_head_file = arguments.Has("--without-head-file")};
  if (options.copy.empty() && !options.new_origin) {
    return Invalid("--from: is required, unless --new-origin is given");
  }
  const Config config = ANS_TRY(LoadNamedConfig(arguments));
  const tlog::Recovery recovery = ANS_TRY(RecoverLog(config, options));
  if (options.new_origin) ANS_TRY(tlog::SetAsideOldHeadFile(config.log));
  const auto registry = ANS_TRY(Registry::Open(config, SystemClock()));
  const ra::Replayed agents = ANS_TRY(ra::ReplayEntries(registry->context()));
  ANS_TRY(registry->database.Transact(
      [&](db::Tx& tx) { return tlog::EndRecovery(tx, config.log.origin); }));
  return PrintResult(arguments, {{"origin", config.log.origin},
                                 {"entries_taken_back", recovery.end - recovery.first},
                                 {"agents_ended", agents.ended},
                                 {"agents_lost", agents.lost},
                                 {"agents_to_renew", agents.to_renew},
                                 {"changes_to_redo", recovery.lost_changes}});
}

}  // namespace

Command RecoverCommand(const Option& config) {
  return {"recover",
          "After a restore from an older dump, and with every instance stopped: take the missing "
          "entries back from a copy of the log, and apply them",
          "ansd recover --config ansd.toml --from /backup/log",
          {config,
           {"--from", "DIR", "The copy, as `ansctl log copy` keeps it"},
           {"--new-origin", "", "Give up the log, and go on under the new log.origin"},
           {"--without-head-file", "", "Take the copy as complete though the head file is lost"}},
          RecoverRegistry};
}

}  // namespace ans::cmd
