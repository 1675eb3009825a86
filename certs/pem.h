#pragma once
#include <initializer_list>
#include <string>
#include <string_view>
#include <vector>

#include "base/result.h"

namespace ans::certs {

// The DER of each block that bears one of `labels`, in order; at least one. `file` may be as
// people save it: UTF-8 or UTF-16, with a byte-order mark, any line ending, indented, with text
// and other blocks around, or plain DER. Errors call what was wanted by the first label.
Result<std::vector<std::string>> ReadPem(std::string_view file,
                                         std::initializer_list<std::string_view> labels);
// The same, where there must be exactly one.
Result<std::string> ReadOnePem(std::string_view file,
                               std::initializer_list<std::string_view> labels);

// Ends in a newline.
std::string WritePem(std::string_view label, std::string_view der);

}  // namespace ans::certs
