#pragma once
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "base/db/database.h"

// An entry is void once the producer key that signed it is revoked for KEY_COMPROMISE.
namespace ans::ra {

// A void entry that is the newest of one of our registrar's agents.
struct VoidEntry {
  std::int64_t sequence_number = 0;
  std::string agent_id;
  std::string ans_name;
  std::string producer_key_id;
  std::string state;      // the registration's; empty if there is none
  bool ours = false;      // the database shows that the registry made it
  bool replaced = false;  // a later event waits for the log
};

struct VoidPage {
  std::vector<VoidEntry> entries;
  std::optional<std::int64_t> next;  // a `first`, if there may be more
};

// Those with sequence numbers from `first` to `last`. It looks at no more than `scan` void entries.
VoidPage FindVoidEntries(db::Tx& tx, std::string_view registrar_id, std::int64_t first,
                         std::int64_t last, std::int64_t scan);

// An SQL condition, true if the newest entry of the agent with that id is void. Both arguments are
// SQL expressions.
std::string NewestIsVoidSql(std::string_view agent_id, std::string_view registrar_id);
bool NewestIsVoid(db::Tx& tx, std::string_view agent_id, std::string_view registrar_id);

}  // namespace ans::ra
