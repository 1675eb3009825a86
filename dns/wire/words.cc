#include <fmt/format.h>

#include <algorithm>

#include "base/text/strings.h"
#include "dns/wire/data.h"

namespace ans::dns::wire {
namespace {

bool IsBlank(char c) { return c == ' ' || c == '\t' || c == '\r'; }

// The length of the word that `text` begins with. Quotes may open inside it, as in key="a b".
Result<std::size_t> WordLength(std::string_view text) {
  bool quoted = false;
  std::size_t length = 0;
  for (; length < text.size() && text[length] != '\n'; ++length) {
    const char c = text[length];
    if (c == '\\') {
      if (++length == text.size()) return Invalid("the text ends in a backslash");
    } else if (c == '"') {
      quoted = !quoted;
      if (!quoted) return length + 1;
    } else if (!quoted && (IsBlank(c) || c == ';' || c == '(' || c == ')')) {
      break;
    }
  }
  if (quoted) return Invalid("a quote is not closed");
  return length;
}

}  // namespace

Status TakeEntry(std::string_view& text, std::vector<std::string_view>& words) {
  words.clear();
  int depth = 0;
  while (!text.empty()) {
    const char c = text.front();
    std::size_t length = 1;
    if (c == ';') {
      length = std::min(text.find('\n'), text.size());
    } else if (c == '(') {
      ++depth;
    } else if (c == ')') {
      if (--depth < 0) return Invalid("a parenthesis was never opened");
    } else if (c != '\n' && !IsBlank(c)) {
      length = ANS_TRY(WordLength(text));
      words.push_back(text.substr(0, length));
    }
    text.remove_prefix(length);
    if (c == '\n' && depth == 0) break;
  }
  if (depth > 0) return Invalid("a parenthesis is not closed");
  return {};
}

std::string Qualify(std::string_view word, std::string_view origin) {
  if (word == "@") return std::string(origin);
  std::string name = Lower(word);
  if (name.ends_with('.')) return name;
  name += '.';
  if (origin != ".") name += origin;
  return name;
}

std::string QuoteString(std::string_view bytes) {
  std::string text = "\"";
  for (const char c : bytes) {
    const auto byte = static_cast<unsigned char>(c);
    if (byte < 0x20 || byte > 0x7e) {
      text += fmt::format("\\{:03}", byte);
      continue;
    }
    if (c == '"' || c == '\\') text += '\\';
    text += c;
  }
  return text + '"';
}

std::vector<std::string_view> TxtStrings(std::string_view value) {
  constexpr std::size_t kMaxString = 255;
  std::vector<std::string_view> strings = {value.substr(0, kMaxString)};
  for (std::size_t at = kMaxString; at < value.size(); at += kMaxString) {
    strings.push_back(value.substr(at, kMaxString));
  }
  return strings;
}

}  // namespace ans::dns::wire
