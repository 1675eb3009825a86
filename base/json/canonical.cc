#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>
#include <nlohmann/json.hpp>
#include <vector>

#include "base/json/json.h"
#include "base/text/encoding.h"

namespace ans {
namespace {

// ECMAScript's Number::toString, which RFC 8785 section 3.2.2.3 prescribes.
void WriteNumber(double number, std::string& out) {
  if (!std::isfinite(number)) {
    out += "null";
    return;
  }
  if (number < 0) out += '-';
  std::array<char, 32> buffer{};
  auto* end =
      std::to_chars(buffer.begin(), buffer.end(), std::fabs(number), std::chars_format::scientific)
          .ptr;
  auto* e = std::find(buffer.begin(), end, 'e');
  std::string digits(buffer.begin(), e);
  std::erase(digits, '.');
  int exponent = 0;
  std::from_chars(e[1] == '+' ? e + 2 : e + 1, end, exponent);

  const int count = static_cast<int>(digits.size());
  const int point = exponent + 1;  // how many digits stand before the decimal point
  if (point > 21 || point <= -6) {
    if (count > 1) digits.insert(1, ".");
    digits += fmt::format("e{:+}", exponent);
  } else if (point >= count) {
    digits.append(point - count, '0');
  } else if (point > 0) {
    digits.insert(point, ".");
  } else {
    digits.insert(0, "0." + std::string(-point, '0'));
  }
  out += digits;
}

bool IsPlain(unsigned char c) { return c >= 0x20 && c < 0x7f && c != '"' && c != '\\'; }

void WriteString(const std::string& text, std::string& out) {
  if (std::ranges::all_of(text, [](char c) { return IsPlain(c); })) {
    out.append(1, '"').append(text).append(1, '"');
  } else {
    out += DumpJson(text);  // it escapes exactly as the RFC asks
  }
}

// Orders as UTF-16 does: characters past U+FFFF are surrogate pairs, which come before U+E000.
bool Utf16Less(std::string_view left, std::string_view right) {
  const auto take = [](std::string_view& text) {
    const char32_t point = TakeCharacter(text).value_or(0xfffd);
    return point >= 0xe000 && point <= 0xffff ? point + 0x110000 : point;
  };
  while (!left.empty() && !right.empty()) {
    const char32_t a = take(left);
    const char32_t b = take(right);
    if (a != b) return a < b;
  }
  return !right.empty();
}

void Write(const Json& value, std::string& out) {
  const char* separator = "";
  if (value.is_object()) {
    std::vector<const Json::object_t::value_type*> members;
    members.reserve(value.size());
    for (const auto& member : value.get_ref<const Json::object_t&>()) members.push_back(&member);
    // They come in the order of their bytes, which differs only past U+FFFF.
    const auto astral = [](auto* member) {
      return std::ranges::any_of(member->first, [](unsigned char c) { return c >= 0xf0; });
    };
    if (std::ranges::any_of(members, astral)) {
      std::ranges::sort(members, [](auto* a, auto* b) { return Utf16Less(a->first, b->first); });
    }
    out += '{';
    for (const auto* member : members) {
      out += std::exchange(separator, ",");
      WriteString(member->first, out);
      out += ':';
      Write(member->second, out);
    }
    out += '}';
  } else if (value.is_array()) {
    out += '[';
    for (const Json& element : value) {
      out += std::exchange(separator, ",");
      Write(element, out);
    }
    out += ']';
  } else if (value.is_string()) {
    WriteString(value.get_ref<const std::string&>(), out);
  } else if (value.is_number()) {
    WriteNumber(value.get<double>(), out);
  } else {
    out += DumpJson(value);
  }
}

}  // namespace

std::string Canonical(const Json& value) {
  std::string out;
  Write(value, out);
  return out;
}

}  // namespace ans
