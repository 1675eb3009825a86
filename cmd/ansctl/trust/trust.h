#pragma once
#include "cmd/cli/command.h"

namespace ans::cmd {

Command TrustCommands();
Command SignFederationCommand();

}  // namespace ans::cmd
