#pragma once
#include <cstdint>

#include "base/db/database.h"

namespace ans::ra {

// Makes the plan of a replay that broke off reach up to the entry `end`. False if there is none.
bool ExtendReplay(db::Tx& tx, std::int64_t end);

}  // namespace ans::ra
