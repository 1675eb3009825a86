#pragma once
#include <filesystem>
#include <functional>
#include <nlohmann/json.hpp>
#include <optional>
#include <vector>

#include "cmd/ansctl/api.h"
#include "cmd/cli/stop_signals.h"

// `ansctl renew` over its folders: once, or for ever.
namespace ans::cmd {

// What became of one folder.
struct Renewed {
  std::filesystem::path dir;
  Json status;  // the last that was heard; null if none was
  std::optional<Error> error;
  bool asked = false;    // a renewal was started or resumed
  bool changed = false;  // its keys or certificates did, even if there is an error

  [[nodiscard]] Json ToJson() const;
};

// Those of --dir and --all, each once.
Result<std::vector<std::filesystem::path>> FoldersOf(const Arguments& arguments);

// Renews one folder, and runs --exec if it has changed since that last succeeded.
Renewed RenewAndTell(Api& api, const Arguments& arguments, const std::filesystem::path& dir);

// The same for each, side by side, so that one that waits holds up no other. `done` may be called
// from several fibers at once.
void RenewEach(Api& api, const Arguments& arguments, const std::vector<std::filesystem::path>& dirs,
               const std::function<void(const Renewed&)>& done);

// Renews each folder whenever it is due, until a signal comes.
Status RenewForEver(Api& api, const Arguments& arguments, const StopSignals& signals);

}  // namespace ans::cmd
