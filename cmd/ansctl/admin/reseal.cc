#include <fmt/format.h>

#include <algorithm>
#include <map>
#include <nlohmann/json.hpp>

#include "base/async/fiber.h"
#include "cmd/ansctl/admin/admin.h"
#include "cmd/cli/output.h"

namespace ans::cmd {
namespace {

// Passes in a row, a little apart, that may find the log no further.
constexpr int kMostIdlePasses = 120;
constexpr Duration kBetweenPasses = 250ms;

// One pass over the void entries. Adds each agent to `seen`, and returns how many wait for the log.
Result<std::size_t> ResealPass(Api& api, bool dry_run, std::map<std::int64_t, Json>& seen) {
  Json request{{"dry_run", dry_run}};
  std::size_t waiting = 0;
  do {
    const Json page = ANS_TRY(api.SendPatiently("POST", "/admin/reseal", request));
    for (const Json& agent : page.at("registrations")) {
      seen[agent.at("void_entry").get<std::int64_t>()] = agent;
      if (!agent.contains("problem")) ++waiting;
    }
    request["cursor"] = page.at("next_cursor");
    if (!request["cursor"].is_null()) PrintProgress(fmt::format("{} found so far", seen.size()));
  } while (!request["cursor"].is_null());
  return waiting;
}

Result<int> ResealAgents(const Arguments& arguments) {
  Api api = ANS_TRY(Api::Connect(arguments, Access::kOperator));
  const bool dry_run = arguments.Has("--dry-run");
  std::map<std::int64_t, Json> seen;
  std::size_t waiting = ANS_TRY(ResealPass(api, dry_run, seen));
  for (int idle = 0; !dry_run && waiting > 0;) {
    if (idle == kMostIdlePasses || !async::Sleep(kBetweenPasses)) {
      return Unavailable(fmt::format(
          "{} new entries still wait for the log. They are sealed once it works again", waiting));
    }
    const std::size_t before = std::exchange(waiting, ANS_TRY(ResealPass(api, false, seen)));
    idle = waiting < before ? 0 : idle + 1;
  }

  Json agents = Json::array();
  for (auto& [number, agent] : seen) agents.push_back(std::move(agent));
  const auto left =
      std::ranges::count_if(agents, [](const Json& a) { return a.contains("problem"); });
  PrintProgress(
      dry_run ? fmt::format("Nothing was changed. {} would be sealed again.", agents.size())
              : fmt::format("{} sealed again, {} left void.", std::ssize(agents) - left, left));
  PrintResult(arguments, {{"dry_run", dry_run}, {"registrations", agents}});
  return left == 0 ? kExitOk : kExitFailed;
}

}  // namespace

Command ResealCommand() {
  return {"reseal", "Seal again each agent whose newest entry has a compromised producer key",
          "ansctl admin reseal",
          Api::WithOptions(Access::kOperator, {{"--dry-run", "", "Only list them"}}), ResealAgents};
}

}  // namespace ans::cmd
