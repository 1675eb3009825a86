#include "cmd/ansctl/commands.h"

#include "cmd/ansctl/trust/trust.h"

namespace ans::cmd {

Command AnsctlCommands() {
  Command program{.name = "ansctl",
                  .summary = "Registers and looks after agents, and runs an ANS registry",
                  .subcommands = {RegisterCommand(), RenewCommand(), RevokeCommand()}};
  for (Command& command : RegistrationCommands()) program.subcommands.push_back(std::move(command));
  program.subcommands.push_back(SearchCommand());
  program.subcommands.push_back(VerifyCommand());
  program.subcommands.push_back(ProxyCommands());
  program.subcommands.push_back(MonitorCommands());
  program.subcommands.push_back(SigningKeyCommands());
  program.subcommands.push_back(CardCommands());
  program.subcommands.push_back(LogCommands());
  program.subcommands.push_back(TrustCommands());
  program.subcommands.push_back(AdminCommands());
  return program;
}

}  // namespace ans::cmd
