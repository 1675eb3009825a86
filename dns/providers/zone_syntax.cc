#include "dns/providers/zone_syntax.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cctype>

#include "base/text/strings.h"
#include "dns/wire/ldns.h"

namespace ans::dns::syntax {
namespace {

// Those of IANA's registry that ldns 1.8 may lack, depending on how it was built.
constexpr std::array<std::pair<std::string_view, std::uint16_t>, 24> kRarerTypes = {{
    {"NSAP-PTR", 23}, {"EID", 31},   {"NIMLOC", 32}, {"ATMA", 34},       {"A6", 38},
    {"SINK", 40},     {"NINFO", 56}, {"RKEY", 57},   {"OPENPGPKEY", 61}, {"DSYNC", 66},
    {"HHIT", 67},     {"BRID", 68},  {"UINFO", 100}, {"UID", 101},       {"GID", 102},
    {"UNSPEC", 103},  {"AVC", 258},  {"DOA", 259},   {"AMTRELAY", 260},  {"RESINFO", 261},
    {"WALLET", 262},  {"CLA", 263},  {"IPN", 264},   {"TA", 32768},
}};

// What ${offset,width,base} stands for.
std::string Substitute(std::int64_t number, std::string_view modifiers) {
  std::vector<std::string> parts = Split(modifiers, ',');
  parts.resize(3);
  number += std::clamp<std::int64_t>(ParseInt(parts[0]).value_or(0), INT32_MIN, INT32_MAX);
  const auto width = std::clamp<std::int64_t>(ParseInt(parts[1]).value_or(0), 0, 63);
  if (parts[2] == "o") return fmt::format("{:0{}o}", number, width);
  if (EqualsIgnoreCase(parts[2], "x")) return fmt::format("{:0{}x}", number, width);
  return fmt::format("{:0{}}", number, width);  // nibbles are for reverse zones, with no agents
}

}  // namespace

std::string OwnerOf(std::string_view word, std::string_view origin) {
  std::string name = wire::Qualify(word, origin);
  if (!name.contains('\\')) return name;
  const std::string encoded = wire::EncodeName(name).value_or("");
  std::string_view data = encoded;
  return wire::TakeName(data).value_or(name);
}

bool IsClass(std::string_view word) {
  return EqualsIgnoreCase(word, "IN") || EqualsIgnoreCase(word, "CLASS1");
}

std::optional<std::uint32_t> TtlOf(std::string_view word) {
  if (word.empty() || std::isdigit(static_cast<unsigned char>(word.front())) == 0) {
    return std::nullopt;
  }
  const std::string text(word);
  const char* end = nullptr;
  return ldns_str2period(text.c_str(), &end);
}

Result<Type> TypeOf(std::string_view word) {
  if (auto known = ParseType(word); known) return known;
  if (const ldns_rr_type type = ldns_get_rr_type_by_name(std::string(word).c_str()); type != 0) {
    return static_cast<Type>(type);
  }
  for (const auto& [name, number] : kRarerTypes) {
    if (EqualsIgnoreCase(name, word)) return static_cast<Type>(number);
  }
  return Invalid(Quote(word) + " is not a record type");
}

Status CheckData(Type type, wire::Words words, std::string_view origin) {
  constexpr std::array kCommon = {Type::kA,     Type::kAaaa, Type::kNs,
                                  Type::kCname, Type::kTxt,  Type::kTlsa};
  if (std::ranges::count(kCommon, type) != 0) ANS_TRY(wire::ValueOfWords(type, words, origin));
  const bool mail = static_cast<ldns_rr_type>(type) == LDNS_RR_TYPE_MX && words[0] != "\\#";
  if (mail && (words.size() != 2 || !ParseInt(words[0]))) {
    return Invalid("an MX record has a number and a name");
  }
  return {};
}

Result<Generator> Generator::Parse(wire::Words words, std::string origin) {
  Generator generator;
  std::vector<std::string> range = Split(words[0], '/');
  const std::vector<std::string> ends = Split(range[0], '-');
  range.resize(2, "1");
  generator.first_ = ParseInt(ends.front()).value_or(-1);
  generator.last_ = ParseInt(ends.back()).value_or(-1);
  generator.step_ = ParseInt(range[1]).value_or(0);
  std::size_t type = 2;
  while (type < words.size() && (IsClass(words[type]) || TtlOf(words[type]))) ++type;
  if (generator.first_ < 0 || generator.last_ > INT32_MAX || generator.step_ < 1 ||
      generator.step_ > INT32_MAX || type >= words.size()) {
    return Invalid("$GENERATE takes a range, a name, a type and data");
  }
  generator.pattern_ = words[1];
  generator.origin_ = std::move(origin);
  generator.type_ = ANS_TRY(TypeOf(words[type]));
  return generator;
}

bool Generator::Makes(const std::string& owner) const {
  // The name ends as the pattern does after its last number, which spares most of the counting.
  const std::string whole = wire::Qualify(pattern_, origin_);
  if (!owner.ends_with(whole.substr(whole.find_last_of("$}") + 1))) return false;
  constexpr std::int64_t kMostTried = 1 << 16;
  if ((last_ - first_) / step_ > kMostTried) return true;
  for (std::int64_t number = first_; number <= last_; number += step_) {
    if (OwnerFor(number) == owner) return true;
  }
  return false;
}

std::string Generator::OwnerFor(std::int64_t number) const {
  std::string name;
  std::string_view rest = pattern_;
  for (std::size_t at = 0; (at = rest.find('$')) != std::string_view::npos;) {
    name += rest.substr(0, at);
    rest.remove_prefix(at + 1);
    const std::size_t end = rest.starts_with('{') ? rest.find('}') : std::string_view::npos;
    const bool modified = end != std::string_view::npos;
    name += Substitute(number, modified ? rest.substr(1, end - 1) : "");
    if (modified) rest.remove_prefix(end + 1);
  }
  return wire::Qualify(name.append(rest), origin_);
}

}  // namespace ans::dns::syntax
