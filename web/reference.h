#pragma once
#include <string>

#include "base/http/router.h"

namespace ans::web {

// Adds /openapi.json, and /docs with the files that it needs. Call it last: they describe what
// `router` then has. An empty `url` stands for the address that they are fetched from.
void AddReferenceRoutes(http::Router router, const std::string& listener,
                        const std::string& url = "");

}  // namespace ans::web
