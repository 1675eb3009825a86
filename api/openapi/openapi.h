#pragma once
#include <functional>
#include <nlohmann/json_fwd.hpp>
#include <string>
#include <vector>

#include "base/http/router.h"

// The OpenAPI 3.1 descriptions of the listeners "api", "public" and "internal". They are made from
// api/openapi/files, whose notation docs/contributing.md explains.
namespace ans::api::openapi {

// Keeps the order in which things were written, which is the order to read them in.
using Document = nlohmann::ordered_json;

// "METHOD pattern" for each route that the files describe for the listener, sorted.
std::vector<std::string> DescribedRoutes(const std::string& listener);

// Of those routes, the ones in `served`, with only the components that they need. An empty `url`
// stands for the address that the description is fetched from.
Document Describe(const std::string& listener, const std::vector<std::string>& served,
                  const std::string& url);

// Adds /openapi.json. Call it last: it describes what `router` then has. Returns what makes that
// description.
std::function<Document()> AddRoutes(http::Router router, const std::string& listener,
                                    const std::string& url);

}  // namespace ans::api::openapi
