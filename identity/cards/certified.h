#pragma once
#include <string>

#include "identity/routes.h"

namespace ans::identity {

// The agent's row of identity_cards, signed anew if it is out of date. Fails unless the agent is in
// good standing.
Result<db::Row> Certified(const Call& call, const std::string& id);

}  // namespace ans::identity
