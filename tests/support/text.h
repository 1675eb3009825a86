#pragma once
#include <string>
#include <string_view>

namespace ans::test {

// With every `from` replaced. Ends the test if there is none, as it would then prove nothing.
std::string Replaced(std::string text, std::string_view from, std::string_view to);

// With a byte-order mark.
std::string Utf16(std::string_view ascii, bool big_endian = false);

}  // namespace ans::test
