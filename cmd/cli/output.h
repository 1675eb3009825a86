#pragma once
#include <string>
#include <string_view>
#include <vector>

#include "base/json/json.h"
#include "cmd/cli/command.h"

// Results go to standard output and progress to standard error, so that --json can be piped.
// Control characters are escaped on the way, as most of this is other people's text.
namespace ans::cmd {

void PrintLine(std::string_view line);
// For a stream of results: compact JSON, which PrintLine could spoil with its escapes.
void PrintJsonLine(const Json& value);
// Where fibers work side by side, each one's lines start with its request id.
void PrintProgress(std::string_view line);
void PrintError(const Arguments& arguments, const Error& error);

// `value` as JSON under --json, and otherwise as indented "name: value" lines and tables.
int PrintResult(const Arguments& arguments, const Json& value);

// These members of each object, in aligned columns.
void PrintTable(const Json& rows, const std::vector<std::string>& columns, int indent = 0);

}  // namespace ans::cmd
