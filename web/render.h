#pragma once
#include <span>
#include <string_view>

#include "base/embedded.h"
#include "base/http/message.h"

namespace ans::web {

// The templates, styles and script in web/files.
std::span<const EmbeddedFile> PageFiles();

// Whether the request's Accept names HTML, and likes JSON no better.
bool WantsHtml(const http::Request& request);

// Fills a Mustache template, escaping every value. Null and "" count as false. The answer's type
// follows from the template's name, and it carries the content security policy.
Result<http::Response> Render(std::string_view name, const Json& view, int status = 200);

// The file that the route's {name} names, unless it is a template.
Result<http::Response> GetAsset(const http::Request& request);

}  // namespace ans::web
