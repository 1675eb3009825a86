#pragma once
#include "cmd/ansctl/api.h"

namespace ans::cmd {

// The request of `ansctl register`, without its CSRs. What the options leave open comes from the
// card, and then from the previous version.
Result<Json> DescribeAgent(Api& api, const Arguments& arguments);

// Whether the registration with `status` was made from such a request.
bool DescribesRegistration(const Json& request, const Json& status);

}  // namespace ans::cmd
