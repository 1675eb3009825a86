#include "cmd/ansctl/agent/rounds.h"

#include <fmt/format.h>

#include <algorithm>
#include <atomic>
#include <map>
#include <set>

#include "base/async/fiber.h"
#include "base/os/process.h"
#include "base/text/strings.h"
#include "cmd/ansctl/agent/renewal.h"
#include "cmd/cli/output.h"
#include "ra/model/names.h"

namespace ans::cmd {
namespace {

constexpr int kHostsAtOnce = 8;
// A host that takes longer is waiting for someone, and makes room for the next.
constexpr Duration kTurn = 2s;
constexpr Duration kHookTimeout = 5min;

// The folders of old versions pile up, and are no failure.
bool Superseded(const Json& status) {
  return status.value("state", "") == "REVOKED" &&
         status.value("/reason/code"_json_pointer, "") == "SUPERSEDED";
}

Status RunHook(const AgentFolder& folder, const std::string& command) {
  const ProcessOutput output = ANS_TRY(RunProcess({.argv = {"/bin/sh", "-c", command},
                                                   .environment = {{"ANS_DIR", folder.path()}},
                                                   .timeout = kHookTimeout}));
  for (const std::string& line : Split(output.out + output.err, '\n')) {
    if (!line.empty()) PrintProgress(line);
  }
  if (output.exit_code != 0) {
    return Fail(ErrorKind::kConflict, "EXEC_FAILED",
                fmt::format("exited with {}, and will be run again next time", output.exit_code));
  }
  folder.ClearMark();
  return {};
}

Status RenewLocked(Api& api, const Arguments& arguments, const AgentFolder& folder,
                   const std::string& id, Renewed& renewed) {
  renewed.status = ANS_TRY(api.Get("/registrations/" + id));
  if (Superseded(renewed.status) && (arguments.Has("--all") || arguments.Has("--daemon")))
    return {};
  renewed.status = ANS_TRY(RenewFolder(api, folder, arguments, renewed.status, renewed.asked));
  return {};
}

Status RenewAt(Api& api, const Arguments& arguments, Renewed& renewed) {
  AgentFolder folder(renewed.dir);
  const std::string id = ANS_TRY(In("--dir", folder.RegistrationId()));
  ANS_TRY(folder.Lock());
  if (arguments.Has("--exec")) folder.MarkChanges();
  const std::string before = folder.Digest();
  Status outcome = RenewLocked(api, arguments, folder, id, renewed);
  renewed.changed = folder.Digest() != before;
  if (!arguments.Has("--exec") || !folder.Marked()) return outcome;
  Status told = In("--exec", RunHook(folder, arguments.Text("--exec")));
  if (!outcome && !told) PrintProgress(told.error().message);
  return outcome ? told : outcome;
}

// Versions of a host may share a server certificate. So they go one by one, the highest first,
// and the others collect what it renewed.
std::vector<std::vector<std::filesystem::path>> ByHost(
    const std::vector<std::filesystem::path>& dirs) {
  std::map<std::string, std::multimap<ra::Version, std::filesystem::path, std::greater<>>> hosts;
  for (const auto& dir : dirs) {
    const Json known = AgentFolder(dir).Registration().value_or(Json());
    const bool named = known.contains("short_name") && known["short_name"].is_string();
    const auto name = ra::ShortName::Parse(named ? known["short_name"].get<std::string>() : "");
    hosts[name ? name->host.text() : dir.string()].emplace(name ? name->version : ra::Version(),
                                                           dir);
  }
  std::vector<std::vector<std::filesystem::path>> groups;
  for (const auto& [host, versions] : hosts) {
    groups.emplace_back();
    for (const auto& [version, dir] : versions) groups.back().push_back(dir);
  }
  return groups;
}

}  // namespace

Json Renewed::ToJson() const {
  Json json = status.is_object() && !error ? status : Json::object();
  json["dir"] = dir.string();
  json["changed"] = changed;
  if (error) json.update({{"error", error->code}, {"message", error->message}});
  return json;
}

Result<std::vector<std::filesystem::path>> FoldersOf(const Arguments& arguments) {
  namespace fs = std::filesystem;
  std::vector<fs::path> dirs;
  std::set<fs::path> seen;
  const auto add = [&](const fs::path& dir) {
    std::error_code error;
    const fs::path real = fs::canonical(dir, error);
    if (seen.insert(error ? dir : real).second) dirs.push_back(dir);
  };
  for (const std::string& dir : arguments.All("--dir")) add(dir);
  for (const std::string& parent : arguments.All("--all")) {
    std::error_code error;
    std::set<fs::path> children;
    for (const auto& child : fs::directory_iterator(parent, error)) children.insert(child);
    if (error) return Invalid(fmt::format("--all: cannot read {}: {}", parent, error.message()));
    for (const fs::path& child : children) {
      // One that we may not look into may be an agent's, and must not expire in silence.
      const fs::file_type type = fs::symlink_status(child / kRegistrationFile, error).type();
      if (type != fs::file_type::not_found && child.filename() != "lost+found") add(child);
    }
  }
  return dirs;
}

Renewed RenewAndTell(Api& api, const Arguments& arguments, const std::filesystem::path& dir) {
  Renewed renewed{dir};
  try {
    if (const Status done = RenewAt(api, arguments, renewed); !done) renewed.error = done.error();
  } catch (const std::exception& error) {
    renewed.error = Internal(error.what()).error();
  }
  return renewed;
}

void RenewEach(Api& api, const Arguments& arguments, const std::vector<std::filesystem::path>& dirs,
               const std::function<void(const Renewed&)>& done) {
  const auto hosts = ByHost(dirs);
  std::atomic<std::size_t> next = 0;
  async::Group working;
  const auto lane = [&] {
    for (std::size_t i = 0; (i = next++) < hosts.size() && !async::Cancelled();) {
      const auto ended = std::make_shared<async::Event>();
      working.Spawn([&, i, ended] {
        for (const auto& dir : hosts[i]) {
          async::SetRequestId(dir);
          if (!async::Cancelled()) done(RenewAndTell(api, arguments, dir));
        }
        ended->Set();
      });
      ended->WaitFor(kTurn);
    }
  };
  async::All(std::vector<std::function<void()>>(kHostsAtOnce, lane));
  working.JoinFor(Duration::max());
}

}  // namespace ans::cmd
