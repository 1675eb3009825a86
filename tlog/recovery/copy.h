#pragma once
#include <filesystem>
#include <string>
#include <vector>

#include "tlog/proof/head.h"
#include "tlog/proof/keys.h"

namespace ans::http {
class Client;
}

// A log's entries in a folder: `checkpoint` and `tile/entries/...` as C2SP tlog-tiles lays them
// out, and /v1/keys as `keys.json`.
namespace ans::tlog {

// Brings the folder up to the log's checkpoint, fetching only what is new. `pin` is as for Audit;
// if it is empty, the folder's own keys are the pin. Whatever goes wrong, the folder stays a whole
// copy. A log that does not extend it fails with FORK.
Result<Checkpoint> CopyLog(http::Client& client, const std::string& url, const std::string& pin,
                           const std::filesystem::path& folder);

struct LogCopy {
  std::filesystem::path folder;
  KeySet keys;
  Checkpoint checkpoint;

  // Checks that the checkpoint is signed by one of the `known` keys, or by a successor of them.
  static Result<LogCopy> Open(const std::filesystem::path& folder, const KeySet& known);
  // From `first` to the end of its tile. They are unverified until they give the checkpoint's root.
  [[nodiscard]] Result<std::vector<std::string>> LeavesFrom(std::int64_t first) const;
};

}  // namespace ans::tlog
