#pragma once
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace ans {

// Case and white space are ASCII's.
std::string Lower(std::string_view text);
std::string Upper(std::string_view text);
bool EqualsIgnoreCase(std::string_view left, std::string_view right);
std::string_view Trim(std::string_view text);

// Keeps empty parts.
std::vector<std::string> Split(std::string_view text, char separator);
// The items of a list with commas, trimmed, without the empty ones.
std::vector<std::string> SplitList(std::string_view text);
std::string Join(const std::vector<std::string>& parts, std::string_view separator);

// The whole text as a decimal number, or nullopt.
std::optional<std::int64_t> ParseInt(std::string_view text);

// At most `max_bytes` of UTF-8 text, cut between characters.
std::string_view Truncate(std::string_view text, std::size_t max_bytes);

// Someone else's text, made fit for a message: in quotes, shortened, control characters escaped.
std::string Quote(std::string_view text);
// The same for a terminal or a log: only control characters and invalid bytes are escaped.
std::string Printable(std::string_view text);

}  // namespace ans
