#pragma once
#include "base/http/router.h"

namespace ans::ra {

struct Context;

// /, /assets/{name}, and /registration/{id} with its /audit and /badge.svg.
void AddPageRoutes(http::Router router, const Context& context);

}  // namespace ans::ra
