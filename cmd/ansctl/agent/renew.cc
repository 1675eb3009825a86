#include <fmt/format.h>

#include <algorithm>
#include <mutex>

#include "base/os/process.h"
#include "cmd/ansctl/agent/progress.h"
#include "cmd/ansctl/agent/rounds.h"
#include "cmd/ansctl/commands.h"
#include "cmd/cli/output.h"

namespace ans::cmd {
namespace {

bool ForManyFolders(const Arguments& arguments) {
  return arguments.Has("--all") || arguments.All("--dir").size() > 1;
}

Status CheckRenewUsage(const Arguments& arguments) {
  if (!arguments.Has("--dir") && !arguments.Has("--all")) {
    return Invalid("--dir is required, or --all");
  }
  if (arguments.Has("--server-certificate") &&
      (ForManyFolders(arguments) || arguments.Has("--daemon"))) {
    return Invalid("--server-certificate: is for one folder, and one run");
  }
  return {};
}

int RenewOne(Api& api, const Arguments& arguments) {
  const Renewed renewed = RenewAndTell(api, arguments, arguments.Text("--dir"));
  if (arguments.Has("--json")) PrintResult(arguments, renewed.ToJson());
  if (renewed.error) {
    PrintError(Arguments({}), *renewed.error);
    return kExitFailed;
  }
  // Silent if nothing was due, as cron mails whatever is printed.
  return renewed.asked && !arguments.Has("--json") ? PrintOutcome(arguments, renewed.status)
                                                   : kExitOk;
}

Result<int> RenewMany(Api& api, const Arguments& arguments) {
  const auto dirs = ANS_TRY(FoldersOf(arguments));
  if (dirs.empty()) return NotFound("--all: no folder in it holds a registration.json");
  std::mutex mutex;
  Json folders(dirs.size(), Json());
  int changed = 0;
  int failed = 0;
  RenewEach(api, arguments, dirs, [&](const Renewed& renewed) {
    if (renewed.error) PrintError(Arguments({}), *renewed.error);
    const std::lock_guard lock(mutex);
    folders[std::ranges::find(dirs, renewed.dir) - dirs.begin()] = renewed.ToJson();
    changed += renewed.changed ? 1 : 0;
    failed += renewed.error ? 1 : 0;
  });
  if (arguments.Has("--json")) {
    PrintResult(arguments, {{"changed", changed > 0}, {"failed", failed}, {"folders", folders}});
  } else if (changed + failed > 0) {
    PrintLine(fmt::format("{} of {} folders changed, and {} failed", changed, dirs.size(), failed));
  }
  return failed > 0 ? kExitFailed : kExitOk;
}

Result<int> Renew(const Arguments& arguments) {
  if (const Status usage = CheckRenewUsage(arguments); !usage) {
    PrintError(arguments, usage.error());
    return kExitUsage;
  }
  std::optional<StopSignals> signals;
  if (arguments.Has("--daemon")) signals.emplace();
  AllowMoreFiles();
  ANS_TRY(arguments.Period("--timeout"));
  Api api = ANS_TRY(Api::Connect(arguments, Access::kProvider));
  if (!signals)
    return ForManyFolders(arguments) ? RenewMany(api, arguments) : RenewOne(api, arguments);
  ANS_TRY(RenewForEver(api, arguments, *signals));
  return kExitOk;
}

}  // namespace

Command RenewCommand() {
  return {"renew", "Renew agents' certificates, and swap each one's files at one stroke",
          "ansctl renew --dir bot --if-due",
          WithWaitOptions({
              {.name = "--dir",
               .value = "DIR",
               .help = "A folder that `ansctl register` wrote",
               .repeatable = true},
              {.name = "--all",
               .value = "PARENT",
               .help = "Every such folder directly in this one",
               .repeatable = true},
              {"--if-due", "", "Only those certificates whose time has come; silent if none has"},
              {"--daemon", "", "Keep running, and renew each certificate when its time comes"},
              {"--exec", "COMMAND", "Run by the shell for each folder that changed, as $ANS_DIR"},
              {"--identity", "", "Only the identity certificate"},
              {"--server", "", "Only the server certificate"},
              {"--new-keys", "", "Make new keys instead of keeping the present ones"},
              {"--server-certificate", "FILE", "Your own new server certificate and its chain"},
              {"--server-key", "FILE", "That certificate's key, to keep it beside it"},
          }),
          Renew};
}

}  // namespace ans::cmd
