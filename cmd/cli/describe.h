#pragma once
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "cmd/cli/command.h"

// What help, manual pages and completion say of a command.
namespace ans::cmd {

// Its own options, and --json if it runs.
std::vector<Option> OptionsOf(const Command& command);
// With its default.
std::string HelpOf(const Option& option);
// A group has that of its first command.
std::string ExampleOf(const Command& command);
bool IsFlag(const Option& option);

// The whole program as one page of man(7).
std::string ManualPage(const Command& program, std::string_view version);

// What the last of `words`, which follow the program's name, may be completed to. Nothing where a
// value belongs, so that the shell offers files.
std::vector<std::string> Completions(const Command& program, std::span<const std::string> words);

}  // namespace ans::cmd
