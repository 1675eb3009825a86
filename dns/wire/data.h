#pragma once
#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "base/result.h"
#include "dns/record.h"

// A record's data in its three forms: the words of a zone file, wire format, and Record::value.
// Values are stored and sealed, so their spelling is fixed here and not left to a library.
namespace ans::dns::wire {

using Words = std::span<const std::string_view>;

// Takes one entry off the front of zone-file text: a line, or several in parentheses. `words`
// become its words as they are written, without comments.
Status TakeEntry(std::string_view& text, std::vector<std::string_view>& words);

// A name of a zone file, made absolute and lower-case. `origin` ends in a dot.
std::string Qualify(std::string_view word, std::string_view origin);

// In quotes, with all but printable ASCII escaped.
std::string QuoteString(std::string_view bytes);
// The strings, of at most 255 bytes, that carry a TXT value.
std::vector<std::string_view> TxtStrings(std::string_view value);

std::string Uint16(std::size_t number);
Result<std::string> EncodeName(const std::string& text);
// Lower-case, with a final dot. `data` is not compressed; the name is taken off its front.
Result<std::string> TakeName(std::string_view& data);

Result<std::string> ValueOfWords(Type type, Words words, std::string_view origin = ".");
Result<std::string> ValueOfText(Type type, std::string_view text);
Result<std::string> ValueOfData(Type type, std::string_view data);
// Fails unless the value is spelled as the functions above spell it.
Result<std::string> DataOf(const Record& record);

}  // namespace ans::dns::wire
