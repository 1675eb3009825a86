#pragma once
#include <string>
#include <string_view>

#include "base/result.h"

// Throughout the project, binary data travels in std::string and std::string_view.
namespace ans {

// The 32 raw bytes.
std::string Sha256(std::string_view data);
std::string HmacSha256(std::string_view key, std::string_view data);

// "sha256:" and lower-case hex: how the registry's JSON writes a 32-byte digest.
std::string FormatDigest(std::string_view digest);
// Reads "sha256:" or "sha256-", in either case, followed by hex or base64.
Result<std::string> ParseDigest(std::string_view text);

// Takes the same time wherever the two differ.
bool SecretsEqual(std::string_view left, std::string_view right);

}  // namespace ans
