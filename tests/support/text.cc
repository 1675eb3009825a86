#include "tests/support/text.h"

#include <stdexcept>

#include "base/text/strings.h"

namespace ans::test {

std::string Replaced(std::string text, std::string_view from, std::string_view to) {
  if (from.empty() || !text.contains(from)) throw std::runtime_error("there is no " + Quote(from));
  for (std::size_t at = 0; (at = text.find(from, at)) != std::string::npos; at += to.size()) {
    text.replace(at, from.size(), to);
  }
  return text;
}

std::string Utf16(std::string_view ascii, bool big_endian) {
  std::string bytes = big_endian ? "\xfe\xff" : "\xff\xfe";
  for (const char c : ascii) bytes += big_endian ? std::string{'\0', c} : std::string{c, '\0'};
  return bytes;
}

}  // namespace ans::test
