#include "base/text/encoding.h"

#include <fmt/format.h>
#include <iconv.h>
#include <openssl/evp.h>

#include <algorithm>
#include <array>
#include <bit>

namespace ans {
namespace {

using namespace std::string_view_literals;

Result<std::string> FromUtf16(std::string_view bytes, const char* encoding) {
  std::string input(bytes);
  std::string output(input.size() * 2, '\0');
  char* in = input.data();
  char* out = output.data();
  std::size_t in_left = input.size();
  std::size_t out_left = output.size();
  iconv_t converter = iconv_open("UTF-8", encoding);
  if (reinterpret_cast<std::intptr_t>(converter) == -1) {
    return Invalid(fmt::format("the text is {}, which this system cannot read", encoding));
  }
  iconv(converter, &in, &in_left, &out, &out_left);
  iconv_close(converter);
  if (in_left != 0) return Invalid(fmt::format("the text looks like {} but is damaged", encoding));
  output.resize(output.size() - out_left);
  return output;
}

// For characters that are rare, find is several times faster than a look at each.
void Replace(std::string& text, char from, char to) {
  for (std::size_t at = 0; (at = text.find(from, at)) != std::string::npos;) text[at++] = to;
}

}  // namespace

std::string Hex(std::string_view bytes) {
  constexpr std::string_view kDigits = "0123456789abcdef";
  std::string text(bytes.size() * 2, '\0');
  char* out = text.data();
  for (const unsigned char byte : bytes) {
    *out++ = kDigits[byte >> 4];
    *out++ = kDigits[byte & 0xf];
  }
  return text;
}

Result<std::string> FromHex(std::string_view text) {
  if (text.size() % 2 != 0) return Invalid("not hexadecimal: the length is odd");
  std::string bytes(text.size() / 2, '\0');
  static constexpr unsigned kNoDigit = 0x100;
  static constexpr auto kValues = [] {
    std::array<unsigned, 256> values{};
    values.fill(kNoDigit);
    for (unsigned i = 0; i < 16; ++i) {
      values.at("0123456789abcdef"[i]) = values.at("0123456789ABCDEF"[i]) = i;
    }
    return values;
  }();
  const auto* digit = reinterpret_cast<const unsigned char*>(text.data());
  for (char& byte : bytes) {
    const unsigned value = kValues.at(digit[0]) << 4 | kValues.at(digit[1]);
    if (value >= kNoDigit) return Invalid("not hexadecimal");
    byte = static_cast<char>(value);
    digit += 2;
  }
  return bytes;
}

std::string Base64(std::string_view bytes) {
  std::string text((bytes.size() + 2) / 3 * 4 + 1, '\0');
  text.resize(EVP_EncodeBlock(reinterpret_cast<unsigned char*>(text.data()),
                              reinterpret_cast<const unsigned char*>(bytes.data()),
                              static_cast<int>(bytes.size())));
  return text;
}

Result<std::string> FromBase64(std::string_view text) {
  if (text.empty()) return "";
  std::string bytes(text.size(), '\0');
  const int length = EVP_DecodeBlock(reinterpret_cast<unsigned char*>(bytes.data()),
                                     reinterpret_cast<const unsigned char*>(text.data()),
                                     static_cast<int>(text.size()));
  if (length < 3) return Invalid("not base64");
  const int padding =
      static_cast<int>(text.ends_with("=")) + static_cast<int>(text.ends_with("=="));
  bytes.resize(length - padding);
  // OpenSSL is lenient; one value must have one spelling.
  if (Base64(bytes) != text) return Invalid("not base64");
  return bytes;
}

std::string Base64Url(std::string_view bytes) {
  std::string text = Base64(bytes);
  while (text.ends_with('=')) text.pop_back();
  Replace(text, '+', '-');
  Replace(text, '/', '_');
  return text;
}

Result<std::string> FromBase64Url(std::string_view text) {
  std::string padded(text);
  Replace(padded, '-', '+');
  Replace(padded, '_', '/');
  padded.append((4 - padded.size() % 4) % 4, '=');
  auto bytes = FromBase64(padded);
  if (!bytes || text.find_first_of("+/=") != std::string_view::npos) {
    return Invalid("not unpadded base64url");
  }
  return bytes;
}

std::string PercentEncode(std::string_view text) {
  std::string encoded;
  for (const char c : text) {
    const auto byte = static_cast<unsigned char>(c);
    if (std::isalnum(byte) != 0 || "-._~"sv.contains(c)) {
      encoded += c;
    } else {
      encoded += fmt::format("%{:02X}", byte);
    }
  }
  return encoded;
}

std::optional<char32_t> TakeCharacter(std::string_view& text) {
  const auto lead = static_cast<unsigned char>(text.front());
  const auto length = static_cast<std::size_t>(std::countl_one(lead));
  text.remove_prefix(1);
  if (length == 0) return lead;
  if (length == 1 || length > 4 || text.size() < length - 1) return std::nullopt;
  char32_t point = lead & (0x7fU >> length);
  for (const unsigned char byte : text.substr(0, length - 1)) {
    if ((byte & 0xc0) != 0x80) return std::nullopt;
    point = point << 6 | (byte & 0x3fU);
  }
  constexpr std::array<char32_t, 3> kSmallest{0x80, 0x800, 0x10000};
  if (point < kSmallest.at(length - 2) || point > 0x10ffff || (point & ~0x7ffU) == 0xd800) {
    return std::nullopt;
  }
  text.remove_prefix(length - 1);
  return point;
}

bool IsUtf8(std::string_view text) {
  while (!text.empty()) {
    if (!TakeCharacter(text)) return false;
  }
  return true;
}

Result<std::string> DecodeText(std::string_view bytes) {
  if (bytes.starts_with("\xff\xfe\0\0"sv) || bytes.starts_with("\0\0\xfe\xff"sv)) {
    return Invalid("the text is UTF-32; save it as UTF-8");
  }
  // Without a mark, UTF-16 shows in the zero half of its first character.
  std::string decoded(bytes);
  if (bytes.starts_with("\xff\xfe") || (bytes.size() > 1 && bytes[0] != 0 && bytes[1] == 0)) {
    decoded = ANS_TRY(FromUtf16(bytes, "UTF-16LE"));
  } else if (bytes.starts_with("\xfe\xff") || (bytes.size() > 1 && bytes[0] == 0)) {
    decoded = ANS_TRY(FromUtf16(bytes, "UTF-16BE"));
  }
  if (decoded.starts_with("\xef\xbb\xbf")) decoded.erase(0, 3);

  std::string text;
  text.reserve(decoded.size());
  for (std::size_t i = 0; i < decoded.size(); ++i) {
    if (decoded[i] == '\r' && decoded[i + 1] == '\n') continue;
    text += decoded[i] == '\r' ? '\n' : decoded[i];
  }
  for (std::string_view rest = text; !rest.empty();) {
    if (TakeCharacter(rest).value_or(0) != 0) continue;
    const auto line = 1 + std::count(text.data(), text.data() + (text.size() - rest.size()), '\n');
    return Invalid(fmt::format("line {} is not UTF-8 text; save the file as UTF-8", line));
  }
  return text;
}

}  // namespace ans
