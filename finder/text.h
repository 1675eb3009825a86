#pragma once
#include <string>
#include <string_view>
#include <vector>

// How the finder reads text. It is done here and not in PostgreSQL, where the result would depend
// on the database's locale and on extensions. Invalid UTF-8 is dropped.
namespace ans::finder {

// For showing: trimmed, on one line, and without invisible characters such as those that turn the
// direction of writing. At most `max_characters` code points.
std::string Clean(std::string_view text, std::size_t max_characters = std::string::npos);

// For comparing: clean, and without case, accents or compatibility forms.
std::string Fold(std::string_view text);

// The runs of letters and digits, folded. In scripts that are written without spaces, each
// character is a word.
std::vector<std::string> Words(std::string_view text);

}  // namespace ans::finder
