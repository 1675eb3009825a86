// `web` is what a browser is shown: an agent's badge and audit pages, and the API's reference.
//   view  the JSON from which a Mustache template makes one page
#pragma once
#include "base/http/router.h"

namespace ans::finder {
class Finder;
}
namespace ans::ra {
struct Context;
}

namespace ans::web {

// /, /assets/{name}, and /registration/{id} with its /audit and /badge.svg. Without a finder, the
// front page finds only names and hosts.
void AddPageRoutes(http::Router router, const ra::Context& context,
                   finder::Finder* finder = nullptr);

}  // namespace ans::web
