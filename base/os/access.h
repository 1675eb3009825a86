#pragma once
#include <filesystem>

#include "base/os/file.h"

namespace ans {

// Gives a new file or folder the owner, group, mode and extended attributes of `model`, and so its
// access list and security label. Fails if someone would lose access because we cannot.
Status CopyAccess(const std::filesystem::path& model, const Descriptor& file);

}  // namespace ans
