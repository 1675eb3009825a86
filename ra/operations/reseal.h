#pragma once
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "ra/context.h"
#include "ra/model/void_entries.h"

namespace ans::ra {

struct Resealed {
  VoidEntry entry;
  std::string problem;  // why it stays void; empty if a new entry is on its way
};

struct ResealPage {
  std::vector<Resealed> agents;
  std::optional<std::int64_t> next;
};

// Gives a new entry to the next few agents whose newest is void, from sequence number `first`. It
// says what the database does, and revokes an agent that the registry never sealed. Each agent is
// one transaction, and one whose new entry still waits for the log gets no second.
Result<ResealPage> Reseal(const Context& context, const std::string& caller, std::int64_t first,
                          bool dry_run);

}  // namespace ans::ra
