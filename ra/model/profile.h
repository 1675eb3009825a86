#pragma once
#include <cstdint>
#include <string>
#include <vector>

#include "base/json/fields.h"
#include "dns/name.h"

namespace ans::ra {

struct Schema {
  std::string protocol;
  std::string url;
  std::string hash;  // "sha256:..."
};

// What is kept of an agent's description. The card itself is not.
struct Profile {
  std::string name;
  std::string description;
  std::string channel = "stable";
  std::vector<std::string> capabilities;
  std::vector<std::string> endpoints;  // URLs
  std::vector<Schema> schemas;
  std::string card_url;
  std::string card_hash;  // "sha256:...", over the card's JCS

  // Checks an agent card and sums it up. Leaves `card_url` empty.
  static Result<Profile> FromCard(const Fields& card);

  // As stored.
  static Profile FromJson(const Json& json);
  [[nodiscard]] Json ToJson() const;

  // 443, and every other port at which an endpoint on `host` speaks TLS.
  [[nodiscard]] std::vector<std::uint16_t> Ports(const dns::Name& host) const;
  // Refuses a profile whose log entries could outgrow a leaf.
  [[nodiscard]] Status CheckSize(const dns::Name& host) const;
};

// An absolute https URL of a length that fits a DNS record.
Status CheckHttpsUrl(std::string_view url);

}  // namespace ans::ra
