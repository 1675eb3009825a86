#pragma once
#include <filesystem>

#include "ca/bundle/federation.h"

namespace ans::cmd {

// A federation's TOML file, with the roots and keys that it names. The list has no edition yet.
Result<ca::FederationList> ReadFederationMembers(const std::filesystem::path& file);

}  // namespace ans::cmd
