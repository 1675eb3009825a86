#pragma once
#include <cstdint>
#include <string>
#include <vector>

#include "cmd/ansctl/api.h"

namespace ans::cmd {

// An option, and where its value goes in a request: into the path if that has "{member}", else
// into the query of a GET or DELETE, else into the JSON body.
struct Parameter {
  enum class Kind : std::uint8_t {
    kText,     // a flag sends true
    kBoolean,  // "yes" or "no"
    kFile,     // the file's text
    kList,     // words with commas between them
  };
  Option option;
  std::string member;
  Kind kind = Kind::kText;
};

struct Route {
  std::string method;
  std::string path;
  std::vector<Parameter> parameters;
  // For a list: the member that holds it. Every page is then fetched.
  std::string list;
  // The list's columns for a person; all if empty.
  std::vector<std::string> columns;
};

// A command that is one call of the API, and prints the answer.
Command RouteCommand(Access access, std::string name, std::string summary, std::string example,
                     Route route);

}  // namespace ans::cmd
