#pragma once
#include <cstddef>
#include <string>
#include <string_view>

namespace ans {

// From the cryptographic generator.
std::string RandomBytes(std::size_t count);

// A version 4 UUID in lower case.
std::string NewUuid();
bool IsUuid(std::string_view text);

}  // namespace ans
