#include "dns/name.h"

#include <fmt/format.h>
#include <idn2.h>
#include <libpsl.h>

#include <algorithm>

#include "base/http/address.h"
#include "base/openssl.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "dns/agent_records.h"

namespace ans::dns {
namespace {

constexpr std::size_t kMaxLabel = 63;
constexpr std::size_t kMaxName = 253;
constexpr std::size_t kMaxHost = kMaxName - kIdentityPrefix.size() - 1;

bool IsDigit(char c) { return c >= '0' && c <= '9'; }

bool IsHostCharacter(char c) {
  return IsDigit(c) || c == '-' || (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z');
}

Status CheckLength(std::string_view label) {
  if (label.empty()) return Invalid("a label is empty");
  if (label.size() > kMaxLabel) {
    return Invalid(fmt::format("a label has {} characters, more than {}", label.size(), kMaxLabel));
  }
  return {};
}

Result<std::string> ToAscii(std::string_view text) {
  // Plain names bypass IDNA, which would refuse hosts such as r3--x.example.com.
  const bool ascii = std::ranges::all_of(text, [](unsigned char c) { return c < 0x80; });
  if (ascii && !Lower(text).contains("xn--")) return std::string(text);
  if (!IsUtf8(text) || text.contains('\0')) return Invalid("it is not UTF-8 text");
  char* raw = nullptr;
  const int status =
      idn2_to_ascii_8z(std::string(text).c_str(), &raw, IDN2_NFC_INPUT | IDN2_NONTRANSITIONAL);
  const Owned<char, idn2_free> converted(raw);
  if (status != IDN2_OK) return Invalid(idn2_strerror(status));
  return std::string(converted.get());
}

bool IsPublicSuffix(const Name& name, int kinds = PSL_TYPE_ANY) {
  static const Owned<psl_ctx_t, psl_free> kList(psl_latest(nullptr));
  return psl_is_public_suffix2(kList.get(), name.text().c_str(), kinds) != 0;
}

Result<Name> ReadHost(std::string_view text) {
  if (text.contains('*')) return Invalid("it is a wildcard");
  if (text.contains('/')) return Invalid("give only the host, without a scheme or a path");
  if (text.starts_with('[') || http::IsIpAddress(text)) return Invalid("it is an IP address");
  Name name = ANS_TRY(Name::Parse(ANS_TRY(ToAscii(text))));
  const auto labels = Split(name.text(), '.');
  for (const auto& label : labels) ANS_TRY(CheckLabel(label));
  if (std::ranges::all_of(labels.back(), IsDigit)) {
    return Invalid("it ends in a number, like an IP address");
  }
  if (name.text().size() > kMaxHost) {
    return Invalid(
        fmt::format("it has more than {} characters, which leaves no room for {} below it",
                    kMaxHost, kIdentityPrefix));
  }
  if (IsPublicSuffix(name)) return Invalid("it is a public suffix");
  return name;
}

}  // namespace

Result<Name> Name::Parse(std::string_view text) {
  if (text.ends_with('.')) text.remove_suffix(1);
  if (text.size() > kMaxName) {
    return Invalid(fmt::format("the name has {} characters, more than {}", text.size(), kMaxName));
  }
  for (const auto& label : Split(text, '.')) {
    ANS_TRY(CheckLength(label));
    if (!std::ranges::all_of(label, [](char c) { return c == '_' || IsHostCharacter(c); })) {
      return Invalid("the label " + Quote(label) + " has a character that a DNS name may not");
    }
  }
  return Name(Lower(text));
}

std::string_view Name::first_label() const {
  return std::string_view(text_).substr(0, text_.find('.'));
}

Name Name::Parent() const {
  const auto dot = text_.find('.');
  return dot == std::string::npos ? Name() : Name(text_.substr(dot + 1));
}

Result<Name> Name::Child(std::string_view labels) const {
  return Parse(fmt::format("{}.{}", labels, text_));
}

bool Name::IsWithin(const Name& ancestor) const {
  if (ancestor.root() || text_ == ancestor.text_) return true;
  return text_.ends_with(ancestor.text_) && text_[text_.size() - ancestor.text_.size() - 1] == '.';
}

Result<Name> ParseHost(std::string_view text) {
  return In(Quote(text) + " is not a host name", ReadHost(text));
}

Name HostOf(Name name) {
  while (name.first_label().starts_with('_')) name = name.Parent();
  return name;
}

Name RegisteredDomain(const Name& name) {
  Name below;
  for (Name above = name; !above.root() && !IsPublicSuffix(above, PSL_TYPE_ICANN);
       above = above.Parent()) {
    below = above;
  }
  return below;
}

Status CheckLabel(std::string_view text) {
  ANS_TRY(CheckLength(text));
  if (!std::ranges::all_of(text, IsHostCharacter)) {
    return Invalid(Quote(text) + " may hold only letters, digits and hyphens");
  }
  if (text.starts_with('-') || text.ends_with('-')) {
    return Invalid(Quote(text) + " may not begin or end with a hyphen");
  }
  return {};
}

}  // namespace ans::dns
