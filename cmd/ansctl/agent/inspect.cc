#include <nlohmann/json.hpp>

#include "base/text/encoding.h"
#include "cmd/ansctl/agent/progress.h"
#include "cmd/ansctl/commands.h"
#include "cmd/ansctl/route_command.h"
#include "cmd/cli/output.h"

namespace ans::cmd {
namespace {

// A command on the registration that is named, or whose folder is.
Command OnRegistration(std::string name, std::string summary, std::vector<Option> options,
                       Result<int> (*run)(Api& api, const std::string& path,
                                          const Arguments& arguments)) {
  options.insert(options.begin(),
                 {{"AGENT", "", "A registration's id, or either spelling of its name"},
                  {"--dir", "DIR", "The folder that `ansctl register` wrote, instead"}});
  const std::string example = "ansctl " + name + " ans://v1.0.0.bot.example.com";
  return {std::move(name), std::move(summary), example,
          Api::WithOptions(Access::kProvider, std::move(options)),
          [run](const Arguments& arguments) -> Result<int> {
            if (arguments.Has("AGENT") == arguments.Has("--dir"))
              return Invalid("give either AGENT or --dir");
            const std::string id =
                arguments.Has("AGENT")
                    ? arguments.Text("AGENT")
                    : ANS_TRY(In("--dir", AgentFolder(arguments.Text("--dir")).RegistrationId()));
            Api api = ANS_TRY(Api::Connect(arguments, Access::kProvider));
            return run(api, "/registrations/" + PercentEncode(id), arguments);
          }};
}

Result<int> ShowStatus(Api& api, const std::string& path, const Arguments& arguments) {
  return PrintStatus(arguments, ANS_TRY(api.Get(path)));
}

Result<int> ShowHistory(Api& api, const std::string& path, const Arguments& arguments) {
  const Json steps = ANS_TRY(api.List(path + "/history?", "history"));
  if (arguments.Has("--json")) return PrintResult(arguments, {{"history", steps}});
  PrintTable(steps, {"at", "state", "event", "ra_id", "caller", "detail"});
  return kExitOk;
}

Result<int> Check(Api& api, const std::string& path, const Arguments& arguments) {
  if (arguments.Has("--accept-bronze")) ANS_TRY(api.Send("POST", path + "/accept-bronze", nullptr));
  ANS_TRY(api.Send("POST", path + "/check", nullptr));
  return PrintStatus(arguments, ANS_TRY(api.Get(path + "?wait=30")));
}

Result<int> Cancel(Api& api, const std::string& path, const Arguments& arguments) {
  return PrintStatus(
      arguments,
      ANS_TRY(api.Send("DELETE", path + (arguments.Has("--renewal") ? "/renewal" : ""), nullptr)));
}

}  // namespace

std::vector<Command> RegistrationCommands() {
  return {
      OnRegistration("status", "Show a registration, with its DNS records", {}, ShowStatus),
      RouteCommand(Access::kProvider, "list", "List your registrations",
                   "ansctl list --state ACTIVE",
                   {"GET",
                    "/registrations",
                    {{{"--fqdn", "HOST", "Only this host's"}, "fqdn"},
                     {{"--state", "STATE", "Only those in this state"}, "state"}},
                    "registrations",
                    {"registration_id", "state", "ans_name"}}),
      OnRegistration("history", "Show all that has happened to a registration", {}, ShowHistory),
      OnRegistration("check", "Have the registry look at DNS now", {AcceptBronzeOption()}, Check),
      OnRegistration("cancel", "Give up a registration that is still pending",
                     {{"--renewal", "", "Give up its renewal instead"}}, Cancel),
  };
}

}  // namespace ans::cmd
