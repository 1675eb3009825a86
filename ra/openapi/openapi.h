#pragma once
#include <nlohmann/json_fwd.hpp>
#include <string>
#include <vector>

#include "base/http/router.h"

// The OpenAPI 3.1 descriptions of the listeners "api", "public" and "internal". They are made from
// ra/openapi/files, whose notation docs/contributing.md explains.
namespace ans::ra::openapi {

// Keeps the order in which things were written, which is the order to read them in.
using Document = nlohmann::ordered_json;

// "METHOD pattern" for each route that the files describe for the listener, sorted.
std::vector<std::string> DescribedRoutes(const std::string& listener);

// Of those routes, the ones in `served`, with only the components that they need. An empty `url`
// stands for the address that the description is fetched from.
Document Describe(const std::string& listener, const std::vector<std::string>& served,
                  const std::string& url);

// What reference.html.mustache shows of a description.
Json ReferenceView(const Document& description);

// Adds /openapi.json and the reference page. Call it last: they describe what `router` then has.
void AddRoutes(http::Router router, const std::string& listener, const std::string& url = "");

}  // namespace ans::ra::openapi
