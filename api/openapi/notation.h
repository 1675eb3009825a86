#pragma once
#include <span>
#include <string_view>

#include "api/openapi/openapi.h"
#include "base/embedded.h"

// Turns the short notation of api/openapi/files into OpenAPI. The files are compiled in, so a fault
// in one is ours: it throws.
namespace ans::api::openapi {

std::span<const EmbeddedFile> SourceFiles();

Document ReadYaml(std::string_view text);

// A JSON Schema, from one in which any schema may be "TYPE description".
Document ExpandSchema(const Document& source);

// A Response Object, from "TYPE description" or from one whose `content` and `headers` map
// straight to schemas.
Document ExpandResponse(const Document& source);

// An Operation Object. `source` already holds its file's defaults, and `common` is common.yaml.
Document ExpandOperation(std::string_view pattern, const Document& source, const Document& common);

}  // namespace ans::api::openapi
