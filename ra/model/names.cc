#include "ra/model/names.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>

#include "base/text/strings.h"

namespace ans::ra {
namespace {

constexpr std::string_view kSeparator = "://";

std::string Labels(const std::vector<std::string>& labels, int first, int end) {
  return Join({labels.begin() + first, end < 0 ? labels.end() : labels.begin() + end}, ".");
}

}  // namespace

Result<Version> Version::Parse(std::string_view text) {
  const bool prefixed = text.starts_with('v') || text.starts_with('V');
  const auto parts = Split(text.substr(prefixed ? 1 : 0), '.');
  std::array<std::int64_t, 3> numbers{};
  for (std::size_t i = 0; i < numbers.size(); ++i) {
    numbers.at(i) = parts.size() == numbers.size() ? ParseInt(parts[i]).value_or(-1) : -1;
    // One version has one spelling, and the official clients hold each part in 32 bits.
    if (numbers.at(i) < 0 || numbers.at(i) > INT32_MAX ||
        std::to_string(numbers.at(i)) != parts[i]) {
      return Invalid(Quote(text) +
                     " is not a version such as v1.5.0: three numbers without leading zeros");
    }
  }
  return Version{numbers[0], numbers[1], numbers[2]};
}

std::string Version::number() const { return fmt::format("{}.{}.{}", major, minor, patch); }

Result<Version> Version::ParseShort(std::string_view text) {
  std::string whole(Trim(text));
  while (std::ranges::count(whole, '.') < 2) whole += ".0";
  if (auto version = Parse(whole)) return version;
  return Parse(text);
}

Result<VersionRange> VersionRange::Parse(std::string_view text) {
  if (text.empty() || text == "*") return VersionRange();
  const char sign = text.front();
  std::string number(text.substr(sign == '^' || sign == '~' ? 1 : 0));
  while (number.ends_with(".x") || number.ends_with(".*")) number.resize(number.size() - 2);
  const auto dots = std::ranges::count(number, '.');
  for (auto given = dots; given < 2; ++given) number += ".0";
  const Version low = ANS_TRY(Version::Parse(number));
  if (dots == 0 || (sign == '^' && low.major > 0)) return VersionRange{low, {low.major + 1, 0, 0}};
  if (dots == 1 || sign == '~' || (sign == '^' && low.minor > 0)) {
    return VersionRange{low, {low.major, low.minor + 1, 0}};
  }
  return VersionRange{low, {low.major, low.minor, low.patch + 1}};
}

Result<ShortName> ShortName::Parse(std::string_view text) {
  const auto labels = Split(text.substr(std::min<std::size_t>(6, text.size())), '.');
  if (!EqualsIgnoreCase(text.substr(0, 6), "ans://") || labels.size() < 4) {
    return Invalid(Quote(text) + " is not a name such as ans://v1.5.0.agent.example.com");
  }
  const Version version = ANS_TRY(Version::Parse(Labels(labels, 0, 3)));
  return ShortName{version, ANS_TRY(dns::ParseHost(Labels(labels, 3, -1)))};
}

std::string ShortName::text() const {
  return fmt::format("ans://{}.{}", version.text(), host.text());
}

Result<AnsName> AnsName::Parse(std::string_view text) {
  const std::size_t end = text.find(kSeparator);
  const auto labels =
      Split(end == std::string_view::npos ? "" : text.substr(end + kSeparator.size()), '.');
  if (labels.size() < 7) {
    return Invalid(Quote(text) +
                   " is not a name such as a2a://agent.capability.PID-1.v1.5.0.example.com");
  }
  AnsName name{Lower(text.substr(0, end)), labels[0], labels[1], labels[2]};
  for (const auto& label : {name.protocol, name.agent_name, name.capability, name.provider_id}) {
    ANS_TRY(dns::CheckLabel(label));
  }
  name.version = ANS_TRY(Version::Parse(Labels(labels, 3, 6)));
  // The extension alone may be a public suffix, so it is read as part of a host.
  name.extension = ANS_TRY(dns::ParseHost("x." + Labels(labels, 6, -1))).Parent();
  return name;
}

std::string AnsName::text() const {
  return fmt::format("{}://{}.{}.{}.{}.{}", protocol, agent_name, capability, provider_id,
                     version.text(), extension.text());
}

Result<dns::Name> AnsName::SuggestedHost() const {
  return dns::ParseHost(agent_name + "." + extension.text());
}

}  // namespace ans::ra
