#pragma once
#include <string>

#include "identity/agents.h"

namespace ans::identity {

// The `persona` of a card: null for an empty id. The template must be built in, or the owner's own
// and approved, and stays so until the transaction ends.
Result<Json> PersonaFor(db::Tx& tx, const Agent& agent, const std::string& template_id);

}  // namespace ans::identity
