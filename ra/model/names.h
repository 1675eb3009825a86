#pragma once
#include <compare>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "dns/name.h"

namespace ans::ra {

struct Version {
  std::int64_t major = 0;
  std::int64_t minor = 0;
  std::int64_t patch = 0;

  // "1.5.0" or "v1.5.0".
  static Result<Version> Parse(std::string_view text);
  // The same, but "2" and "2.1" end in zeros, as cards have them.
  static Result<Version> ParseShort(std::string_view text);
  [[nodiscard]] std::string number() const;  // "1.5.0"
  [[nodiscard]] std::string text() const { return "v" + number(); }
  auto operator<=>(const Version&) const = default;
};

// The versions from `low` up to, but without, `high`.
struct VersionRange {
  Version low;
  Version high{INT64_MAX, 0, 0};

  // "1.2.3", "^1.2.3", "~1.2.3" or "*", as in npm. Missing parts are open: "1.2" is "~1.2.0".
  static Result<VersionRange> Parse(std::string_view text);
};

// ans://v1.5.0.agent.example.com
struct ShortName {
  Version version;
  dns::Name host;

  static Result<ShortName> Parse(std::string_view text);
  [[nodiscard]] std::string text() const;
};

// a2a://agent.capability.PID-1.v1.5.0.example.com
struct AnsName {
  std::string protocol;
  std::string agent_name;
  std::string capability;
  std::string provider_id;
  Version version;
  dns::Name extension;

  static Result<AnsName> Parse(std::string_view text);
  [[nodiscard]] std::string text() const;
  // agentName.extension: the host that the name suggests, which may not be the agent's own.
  [[nodiscard]] Result<dns::Name> SuggestedHost() const;
};

}  // namespace ans::ra
