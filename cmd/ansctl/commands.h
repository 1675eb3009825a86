#pragma once
#include <vector>

#include "cmd/cli/command.h"

namespace ans::cmd {

Command AnsctlCommands();

Command RegisterCommand();
Command RenewCommand();
Command RevokeCommand();
Command SearchCommand();
Command VerifyCommand();
Command ProxyCommands();
Command SigningKeyCommands();
Command LogCommands();
// status, list, history, check and cancel
std::vector<Command> RegistrationCommands();

Command CardCommands();
Command MonitorCommands();
Command AdminCommands();

}  // namespace ans::cmd
