#include "dns/wire/data.h"

#include <arpa/inet.h>
#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cctype>

#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "dns/wire/ldns.h"

namespace ans::dns::wire {
namespace {

// Leaves room in one DNS message for the rest of an update or a signed answer.
constexpr std::size_t kMaxDataBytes = 16384;

Result<std::string_view> Take(std::string_view& data, std::size_t count) {
  if (data.size() < count) return Invalid("the data is cut short");
  const auto taken = data.substr(0, count);
  data.remove_prefix(count);
  return taken;
}

Result<unsigned> TakeNumber(std::string_view& data, std::size_t bytes) {
  unsigned number = 0;
  for (const char c : ANS_TRY(Take(data, bytes))) {
    number = (number << 8U) | static_cast<unsigned char>(c);
  }
  return number;
}

Result<std::string_view> TakeString(std::string_view& data) {
  return Take(data, ANS_TRY(TakeNumber(data, 1)));
}

// Escapes all that could end a word, a label or a list item.
std::string Bare(std::string_view bytes) {
  std::string text;
  for (const char c : bytes) {
    const auto byte = static_cast<unsigned char>(c);
    const bool plain =
        (byte < 0x80 && std::isalnum(byte) != 0) || std::string_view("-_*/").contains(c);
    text += plain ? std::string(1, c) : fmt::format("\\{:03}", byte);
  }
  return text;
}

Result<std::string> TakeAddress(std::string_view& data, int family) {
  std::array<char, INET6_ADDRSTRLEN> text{};
  const std::string bytes(ANS_TRY(Take(data, family == AF_INET ? 4 : 16)));
  return std::string(inet_ntop(family, bytes.data(), text.data(), text.size()));
}

// The keys of RFC 9460, by number.
constexpr std::array<std::string_view, 7> kServiceKeys = {
    "mandatory", "alpn", "no-default-alpn", "port", "ipv4hint", "ech", "ipv6hint"};

std::string ServiceKeyName(unsigned key) {
  return key < kServiceKeys.size() ? std::string(kServiceKeys.at(key)) : fmt::format("key{}", key);
}

Result<std::string> TakeServiceItem(std::string_view key, std::string_view& data) {
  if (key == "mandatory") return ServiceKeyName(ANS_TRY(TakeNumber(data, 2)));
  if (key == "port") return std::to_string(ANS_TRY(TakeNumber(data, 2)));
  if (key == "ipv4hint") return TakeAddress(data, AF_INET);
  if (key == "ipv6hint") return TakeAddress(data, AF_INET6);
  if (key == "alpn") {
    const auto protocol = ANS_TRY(TakeString(data));
    return protocol == "http/1.1" ? std::string(protocol) : Bare(protocol);
  }
  const auto all = std::exchange(data, {});
  return key == "ech" ? Base64(all) : QuoteString(all);
}

// ldns cannot print these: it drops a last key that has no value, and escapes too little.
Result<std::string> TakeService(std::string_view& data) {
  std::string text = std::to_string(ANS_TRY(TakeNumber(data, 2)));
  text += " " + ANS_TRY(TakeName(data));
  while (!data.empty()) {
    const std::string key = ServiceKeyName(ANS_TRY(TakeNumber(data, 2)));
    const unsigned length = ANS_TRY(TakeNumber(data, 2));
    auto value = ANS_TRY(Take(data, length));
    text += " " + key;
    for (char separator = '='; !value.empty(); separator = ',') {
      text += separator + ANS_TRY(TakeServiceItem(key, value));
    }
  }
  return text;
}

Result<std::string> TakeValue(Type type, std::string_view& data) {
  std::string text;
  switch (type) {
    case Type::kA:
      return TakeAddress(data, AF_INET);
    case Type::kAaaa:
      return TakeAddress(data, AF_INET6);
    case Type::kNs:
    case Type::kCname:
      return TakeName(data);
    case Type::kTxt:
      while (!data.empty()) text += ANS_TRY(TakeString(data));
      return text;
    case Type::kTlsa:
      for (int i = 0; i < 3; ++i) text += fmt::format("{} ", ANS_TRY(TakeNumber(data, 1)));
      return text + Hex(std::exchange(data, {}));
    case Type::kSvcb:
    case Type::kHttps:
      return TakeService(data);
    default:
      text = fmt::format("\\# {} ", data.size());  // RFC 3597
      return text + Hex(std::exchange(data, {}));
  }
}

Result<std::string> Unescape(std::string_view word) {
  if (word.starts_with('"')) word = word.substr(1, word.size() - 2);
  std::string bytes;
  while (!word.empty()) {
    char c = ANS_TRY(Take(word, 1)).front();
    if (c == '\\' && !word.empty() && std::isdigit(static_cast<unsigned char>(word[0])) != 0) {
      const auto code = ParseInt(ANS_TRY(Take(word, 3)));
      if (!code || *code > 255) return Invalid("an escape is not \\000 to \\255");
      c = static_cast<char>(*code);
    } else if (c == '\\') {
      c = ANS_TRY(Take(word, 1)).front();
    }
    bytes += c;
  }
  return bytes;
}

Result<std::string> Convert(ldns_rdf_type type, const std::string& text) {
  const Field field(text.contains('\0') ? nullptr : ldns_rdf_new_frm_str(type, text.c_str()));
  if (!field) return Invalid("cannot read " + Quote(text));
  return std::string(BytesOf(field.get()));
}

Result<std::size_t> Number(std::string_view word, std::int64_t max) {
  const auto number = ParseInt(word);
  if (!number || *number < 0 || *number > max) {
    return Invalid(fmt::format("{} is not a number from 0 to {}", Quote(word), max));
  }
  return *number;
}

std::string Joined(Words words, std::string_view separator) {
  return Join({words.begin(), words.end()}, separator);
}

Result<std::string> EncodeService(Words words, std::string_view origin) {
  std::string data = Uint16(ANS_TRY(Number(words[0], 65535)));
  data += ANS_TRY(EncodeName(Qualify(words[1], origin)));
  if (words.size() == 2) return data;
  return data + ANS_TRY(Convert(LDNS_RDF_TYPE_SVCPARAMS, Joined(words.subspan(2), " ")));
}

std::string EncodeTxt(std::string_view value) {
  std::string data;
  for (const auto string : TxtStrings(value)) {
    data += static_cast<char>(string.size());
    data += string;
  }
  return data;
}

Result<std::string> Encode(Type type, Words words, std::string_view origin) {
  std::string data;
  if (words.size() >= 2 && words[0] == "\\#") return FromHex(Lower(Joined(words.subspan(2), "")));
  if (type == Type::kTxt && !words.empty()) {
    for (const auto word : words) data += ANS_TRY(Unescape(word));
    return EncodeTxt(data);
  }
  if (type == Type::kTlsa && words.size() >= 4) {
    for (const auto word : words.first(3)) data += static_cast<char>(ANS_TRY(Number(word, 255)));
    return data + ANS_TRY(FromHex(Lower(Joined(words.subspan(3), ""))));
  }
  if ((type == Type::kSvcb || type == Type::kHttps) && words.size() >= 2) {
    return EncodeService(words, origin);
  }
  if (words.size() == 1) {
    if (type == Type::kA) return Convert(LDNS_RDF_TYPE_A, std::string(words[0]));
    if (type == Type::kAaaa) return Convert(LDNS_RDF_TYPE_AAAA, std::string(words[0]));
    if (type == Type::kNs || type == Type::kCname) return EncodeName(Qualify(words[0], origin));
  }
  return Invalid(fmt::format("{} is not {} data", Quote(Joined(words, " ")), TypeName(type)));
}

Result<std::string> EncodeText(Type type, std::string_view text) {
  std::vector<std::string_view> words;
  ANS_TRY(TakeEntry(text, words));
  if (!Trim(text).empty()) return Invalid("the data goes on past its line");
  return Encode(type, words, ".");
}

}  // namespace

std::string Uint16(std::size_t number) {
  return {static_cast<char>(number >> 8U), static_cast<char>(number)};
}

Result<std::string> EncodeName(const std::string& text) {
  return Convert(LDNS_RDF_TYPE_DNAME, text);
}

Result<std::string> TakeName(std::string_view& data) {
  std::string name;
  while (true) {
    const auto label = ANS_TRY(TakeString(data));
    if (label.empty()) return name.empty() ? "." : name;
    name += Bare(Lower(label)) + '.';
  }
}

Result<std::string> ValueOfWords(Type type, Words words, std::string_view origin) {
  return ValueOfData(type, ANS_TRY(Encode(type, words, origin)));
}

Result<std::string> ValueOfText(Type type, std::string_view text) {
  return ValueOfData(type, ANS_TRY(EncodeText(type, text)));
}

Result<std::string> ValueOfData(Type type, std::string_view data) {
  std::string value = ANS_TRY(TakeValue(type, data));
  if (!data.empty()) return Invalid("the data is too long for its type");
  return value;
}

Result<std::string> DataOf(const Record& record) {
  std::string data = record.type == Type::kTxt ? EncodeTxt(record.value)
                                               : ANS_TRY(EncodeText(record.type, record.value));
  if (data.size() > kMaxDataBytes) {
    return Invalid(fmt::format("the value has more than {} bytes", kMaxDataBytes));
  }
  if (ANS_TRY(ValueOfData(record.type, data)) != record.value) {
    return Invalid(Quote(record.value) + " is not in canonical form");
  }
  return data;
}

}  // namespace ans::dns::wire
