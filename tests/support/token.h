#pragma once
#include <filesystem>
#include <string>

namespace ans::test {

// Skip if it is absent.
inline constexpr const char* kSoftHsm = "/usr/lib/softhsm/libsofthsm2.so";

// Makes the token "ans" in a new folder, as the manual says to. Returns what SOFTHSM2_CONF must be.
std::string NewToken(const std::filesystem::path& folder, const std::string& pin);
// The same, and points this process at it.
void UseNewToken(const std::filesystem::path& folder, const std::string& pin);

}  // namespace ans::test
