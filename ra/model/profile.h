#pragma once
#include <cstdint>
#include <string>
#include <vector>

#include "base/json/fields.h"
#include "dns/record.h"

namespace ans::ra {

struct Schema {
  std::string protocol;
  std::string url;
  std::string hash;  // "sha256:..."
};

// An endpoint that was registered through the official API.
struct OfficialEndpoint {
  std::string protocol;  // "A2A", "MCP" or "HTTP-API"
  std::string url;
  std::string metadata_url;  // may be empty; if a hash came with it, it is among the schemas
  std::string wire;          // the whole of it, as the official API's JSON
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
  // Only for an agent without a card.
  std::vector<OfficialEndpoint> official_endpoints;
  bool dns_aid = false;  // the discovery profile ANS_DNSAID: an SVCB record for each of those

  // Checks an agent card and sums it up. Leaves `card_url` empty.
  static Result<Profile> FromCard(const Fields& card);

  // As stored.
  static Profile FromJson(const Json& json);
  [[nodiscard]] Json ToJson() const;

  // 443, and every other port at which an endpoint on `host` speaks TLS.
  [[nodiscard]] std::vector<std::uint16_t> Ports(const dns::Name& host) const;
  // The _ans records of an agent without a card, and its SVCB records.
  [[nodiscard]] Result<std::vector<dns::Record>> DiscoveryRecords(const dns::Name& host,
                                                                  const std::string& version,
                                                                  std::uint32_t ttl) const;
  // Refuses a profile whose log entries could outgrow a leaf.
  [[nodiscard]] Status CheckSize(const dns::Name& host) const;
};

// An absolute https URL of a length that fits a DNS record.
Status CheckHttpsUrl(std::string_view url);

}  // namespace ans::ra
