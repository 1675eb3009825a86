#pragma once
#include <string>

#include "cmd/ansctl/route_command.h"

// The groups below `ansctl admin`.
namespace ans::cmd {

// RouteCommand, with the operator's key.
Command AdminRoute(std::string name, std::string summary, const std::string& example, Route route);

Command ProviderCommands();
Command ApiKeyCommands();
Command GrantCommands();
Command AdminLogCommands();
Command MonitorAdminCommands();
Command AdminRevokeCommand();
Command RevokeAllCommand();
Command ResealCommand();
Command AdminCardCommands();
Command AdminCheckCommand();
Command CaCommands();
Command CertificatesCommand();
Command StoredKeyCommands();

}  // namespace ans::cmd
