#pragma once
#include "cmd/cli/command.h"

namespace ans::cmd {

Command AnsdCommands();

// `ansd check-config`
Result<int> CheckConfig(const Arguments& arguments);
// `ansd recover`
Command RecoverCommand(const Option& config);

}  // namespace ans::cmd
