#pragma once
#include "cmd/cli/command.h"

namespace ans::cmd {

Command AnsdCommands();

// `ansd check-config`
Result<int> CheckConfig(const Arguments& arguments);

}  // namespace ans::cmd
