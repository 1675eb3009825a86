#include "finder/text.h"

#include <utf8proc.h>

#include <algorithm>
#include <array>
#include <span>

#include "base/text/encoding.h"
#include "base/text/strings.h"

namespace ans::finder {
namespace {

constexpr std::size_t kMaxWordBytes = 128;

using CodeRange = std::pair<char32_t, char32_t>;

// Latin, Greek and Cyrillic accents, and the vowel points of Hebrew and Arabic. The marks of other
// scripts are letters' parts, without which words would run together.
constexpr std::array<CodeRange, 4> kAccents{
    {{0x300, 0x36f}, {0x591, 0x5bd}, {0x5c1, 0x5c2}, {0x64b, 0x652}}};
// Thai and Lao, Myanmar, Khmer, kana, and Han.
constexpr std::array<CodeRange, 6> kUnspaced{{{0xe00, 0xeff},
                                              {0x1000, 0x109f},
                                              {0x1780, 0x17ff},
                                              {0x3040, 0x30ff},
                                              {0x3400, 0x9fff},
                                              {0x20000, 0x3ffff}}};
// Letters that people type plainly, but that Unicode does not take apart.
constexpr std::array<std::pair<char32_t, std::string_view>, 8> kPlainLetters{{{U'ø', "o"},
                                                                              {U'ł', "l"},
                                                                              {U'đ', "d"},
                                                                              {U'ð', "d"},
                                                                              {U'ħ', "h"},
                                                                              {U'ı', "i"},
                                                                              {U'æ', "ae"},
                                                                              {U'œ', "oe"}}};

bool IsAmong(std::span<const CodeRange> ranges, char32_t character) {
  return std::ranges::any_of(ranges, [&](const CodeRange& range) {
    return range.first <= character && character <= range.second;
  });
}

// Unicode's two letters, such as "Lu".
std::string_view CategoryOf(char32_t character) {
  return utf8proc_category_string(static_cast<utf8proc_int32_t>(character));
}

void AppendCharacter(std::string& text, char32_t character) {
  std::array<utf8proc_uint8_t, 4> bytes{};
  const auto size = utf8proc_encode_char(static_cast<utf8proc_int32_t>(character), bytes.data());
  text.append(bytes.begin(), bytes.begin() + size);
}

void AppendFolded(std::string& text, char32_t character) {
  constexpr auto kHow = static_cast<utf8proc_option_t>(  // NOLINT(*EnumCastOutOfRange): flags
      UTF8PROC_DECOMPOSE | UTF8PROC_COMPAT | UTF8PROC_CASEFOLD | UTF8PROC_IGNORE);
  std::array<utf8proc_int32_t, 32> parts{};  // no character has more than 18
  int unused = 0;
  const auto count = utf8proc_decompose_char(static_cast<utf8proc_int32_t>(character), parts.data(),
                                             parts.size(), kHow, &unused);
  for (const char32_t part : std::span(parts).first(std::clamp<ssize_t>(count, 0, parts.size()))) {
    const auto* plain =
        std::ranges::find_if(kPlainLetters, [&](const auto& row) { return row.first == part; });
    if (plain != kPlainLetters.end()) {
      text += plain->second;
    } else if (!IsAmong(kAccents, part)) {
      AppendCharacter(text, part);
    }
  }
}

}  // namespace

std::string Clean(std::string_view text, std::size_t max_characters) {
  std::string clean;
  for (std::size_t count = 0; !text.empty() && count < max_characters;) {
    char32_t character = TakeCharacter(text).value_or(0);
    const std::string_view category = CategoryOf(character);
    if (category[0] == 'Z' || (character >= '\t' && character <= '\r')) {
      if (clean.empty() || clean.back() == ' ') continue;
      character = ' ';
    } else if (category == "Cc" || category == "Cf") {
      continue;
    }
    AppendCharacter(clean, character);
    ++count;
  }
  return std::string(Trim(clean));
}

std::string Fold(std::string_view text) {
  const std::string clean = Clean(text);
  std::string folded;
  for (std::string_view rest = clean; !rest.empty();) {
    AppendFolded(folded, TakeCharacter(rest).value_or(' '));
  }
  return folded;
}

std::vector<std::string> Words(std::string_view text) {
  const std::string folded = Fold(text);
  std::vector<std::string> words;
  bool in_word = false;
  bool after_unspaced = false;
  for (std::string_view rest = folded; !rest.empty();) {
    const char32_t character = TakeCharacter(rest).value_or(' ');
    const char kind = CategoryOf(character)[0];
    if (kind == 'L' || kind == 'N') {
      const bool unspaced = IsAmong(kUnspaced, character);
      if (!in_word || unspaced || after_unspaced) words.emplace_back();
      in_word = true;
      after_unspaced = unspaced;
    } else if (kind != 'M') {
      in_word = false;
    }
    if (in_word && words.back().size() < kMaxWordBytes) AppendCharacter(words.back(), character);
  }
  return words;
}

}  // namespace ans::finder
