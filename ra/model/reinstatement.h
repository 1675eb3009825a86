#pragma once
#include <string>

#include "base/db/database.h"

namespace ans::ra {

// Whether the agent was reinstated, and has not been seen since to serve only what is sealed.
// Release 0.1.0 did not ask for that.
bool ReinstatementUnconfirmed(db::Tx& tx, const std::string& registration_id);

}  // namespace ans::ra
