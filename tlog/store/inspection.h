#pragma once
#include <cstdint>
#include <optional>

#include "base/db/database.h"
#include "tlog/audit/audit.h"
#include "tlog/proof/keys.h"

namespace ans::tlog {

struct Inspection {
  std::int64_t end = 0;  // the entries before this one are sound
  std::optional<Finding> finding;
};

// Checks the next tile's worth of entries from `first`, short of `tree_size`, past every cache:
// their bytes against the stored hashes, and those against each head that was signed among them.
// If the entries before `first` have passed, each of those heads is consistent with all later ones
// that pass.
Inspection Inspect(db::Tx& tx, const KeySet& keys, std::int64_t first, std::int64_t tree_size);

}  // namespace ans::tlog
