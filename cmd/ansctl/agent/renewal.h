#pragma once
#include "cmd/ansctl/agent/folder.h"
#include "cmd/ansctl/api.h"

namespace ans::cmd {

// Renews what `arguments` ask for in a locked folder, whose registration has `status` now. Returns
// the status afterwards. Sets `asked` if there was a renewal to start or to resume.
Result<Json> RenewFolder(Api& api, const AgentFolder& folder, const Arguments& arguments,
                         const Json& status, bool& asked);

}  // namespace ans::cmd
