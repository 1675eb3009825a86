#pragma once
#include "base/http/router.h"

namespace ans::ra {
struct Context;
}

namespace ans::web {

// /, /assets/{name}, and /registration/{id} with its /audit and /badge.svg.
void AddPageRoutes(http::Router router, const ra::Context& context);

}  // namespace ans::web
