#pragma once
#include <filesystem>
#include <string>
#include <vector>

#include "certs/signer.h"
#include "cmd/cli/command.h"

// The commands below `ansctl card`, and the folder that holds a key identity.
namespace ans::cmd {

inline constexpr const char* kAgentKeyFile = "agent.key";
inline constexpr const char* kAgentFile = "agent.json";

Option CardDirOption();
// The id in the folder that --dir names.
Result<std::string> ReadAgentId(const Arguments& arguments);
Result<certs::PrivateKey> ReadAgentKey(const std::filesystem::path& file);
// The JSON in the file that the option names.
Result<Json> ReadJsonArgument(const Arguments& arguments, const std::string& option);

// They use the provider's API key.
std::vector<Command> CardOwnerCommands();

}  // namespace ans::cmd
