#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include "cmd/ansctl/admin/admin.h"
#include "cmd/cli/output.h"

namespace ans::cmd {
namespace {

// Text shows every fault as it is found; JSON has to keep them until the end.
constexpr std::size_t kMostFaultsKept = 10'000;

Result<int> CheckRegistry(const Arguments& arguments) {
  Api api = ANS_TRY(Api::Connect(arguments, Access::kOperator));
  Json checked = Json::object();
  Json faults = Json::array();
  std::int64_t count = 0;
  ANS_TRY(api.Pages("/admin/check?", [&](const Json& page) {
    const std::string part = page.at("part");
    checked[part] = checked.value(part, std::int64_t{0}) + page.at("checked").get<std::int64_t>();
    for (const Json& fault : page.at("faults")) {
      ++count;
      if (!arguments.Has("--json")) {
        PrintLine(fmt::format("{}  {}  {}", fault.value("code", ""), fault.value("subject", ""),
                              fault.value("message", "")));
      } else if (faults.size() < kMostFaultsKept) {
        faults.push_back(fault);
      }
    }
  }));
  if (arguments.Has("--json")) {
    PrintResult(arguments, {{"ok", count == 0},
                            {"checked", checked},
                            {"fault_count", count},
                            {"faults", std::move(faults)}});
  } else {
    PrintLine(fmt::format("Checked {} registrations, the records of {}, and {} log entries: {}.",
                          DumpJson(checked["registrations"]), DumpJson(checked["dns"]),
                          DumpJson(checked["log"]),
                          count == 1 ? "1 fault" : fmt::format("{} faults", count)));
  }
  return count == 0 ? kExitOk : kExitFailed;
}

}  // namespace

Command AdminCheckCommand() {
  return {"check", "Look for anything lost, doubled or left behind. Safe on a live registry",
          "ansctl admin check", Api::WithOptions(Access::kOperator, {}), CheckRegistry};
}

}  // namespace ans::cmd
