#pragma once
#include <optional>
#include <string>
#include <string_view>

#include "base/result.h"

namespace ans {

std::string Hex(std::string_view bytes);  // lower case
Result<std::string> FromHex(std::string_view text);

// The decoders accept only what the encoders write: no white space and no stray bits.
std::string Base64(std::string_view bytes);  // padded
Result<std::string> FromBase64(std::string_view text);
std::string Base64Url(std::string_view bytes);  // unpadded
Result<std::string> FromBase64Url(std::string_view text);

// Escapes everything but RFC 3986's unreserved characters.
std::string PercentEncode(std::string_view text);

bool IsUtf8(std::string_view text);
// Takes the first character off non-empty UTF-8, or one byte if that starts no valid character.
std::optional<char32_t> TakeCharacter(std::string_view& text);

// Turns a text file as editors save it (UTF-8 or UTF-16, with or without a byte-order mark, any
// line ending) into UTF-8 with "\n". Refuses other encodings, naming the line.
Result<std::string> DecodeText(std::string_view bytes);

}  // namespace ans
