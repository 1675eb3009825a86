#pragma once
#include <optional>

#include "finder/index.h"
#include "finder/source.h"
#include "tlog/proof/head.h"
#include "tlog/proof/keys.h"

namespace ans::finder {

// Carries one log into the index. An entry counts only once it is proved to be under a head that
// the pinned key signed, so that nobody on the way can leave a revocation out. Any number of
// instances may follow the same log.
class Follower {
 public:
  // Notes at least every `heartbeat` that a log which stands still was looked at.
  Follower(Source source, db::Database& database, const Clock& clock, Duration heartbeat);

  // Reads one page, and returns how many entries remain.
  Result<std::int64_t> Step();
  // Until the fiber is cancelled.
  void Run();

 private:
  struct Signed {
    std::string text;  // of the head, as it was served
    tlog::KeySet keys;
    tlog::TreeHead head;
  };

  Result<const Signed*> Look();
  Result<std::vector<std::string>> Leaves(std::int64_t first, std::int64_t end) const;
  Status CheckUnder(const tlog::TreeHead& head, const tlog::Frontier& tree) const;

  Source source_;
  db::Database& database_;
  const Clock& clock_;
  Duration heartbeat_;
  std::optional<Signed> last_;
};

}  // namespace ans::finder
