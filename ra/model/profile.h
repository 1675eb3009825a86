#pragma once
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "base/json/fields.h"
#include "dns/record.h"

namespace ans::ra {

// With the records, certificates and names of the largest entry, these stay within a leaf.
inline constexpr std::size_t kMaxProfileBytes = std::size_t{24} * 1024;
inline constexpr std::size_t kMaxPorts = 8;

struct Schema {
  std::string protocol;
  std::string url;
  std::string hash;  // "sha256:..."
};

struct Interface {
  std::string url;
  std::string protocol;  // "A2A", "MCP" or "HTTP-API"; empty if the card does not say
};

// An endpoint that was registered through the official API.
struct OfficialEndpoint {
  std::string protocol;  // "A2A", "MCP" or "HTTP-API"
  std::string url;
  std::string metadata_url;  // may be empty; if a hash came with it, it is among the schemas
  std::string wire;          // the whole of it, as the official API's JSON, spelt as it came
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

  std::string unsigned_card_hash;     // the same without `signatures`, if the card has them
  std::vector<Interface> interfaces;  // the endpoints that the log lists
  std::vector<std::string> skills;    // their names for people
  std::vector<std::string> tags;
  std::vector<std::string> notes;  // for the provider, on what was made of its card

  // Checks an agent card and sums it up. Leaves `card_url` empty. With `host`, the ports there are
  // kept within their limit.
  static Result<Profile> FromCard(const Fields& card, const dns::Name& host = {});

  // As stored.
  static Profile FromJson(const Json& json);
  [[nodiscard]] Json ToJson() const;

  // As Interface::protocol.
  [[nodiscard]] std::string ProtocolAt(const std::string& url) const;
  // 443, and every other port at which an endpoint on `host` speaks TLS.
  [[nodiscard]] std::vector<std::uint16_t> Ports(const dns::Name& host) const;
  // The _ans records of an agent without a card, and its SVCB records.
  [[nodiscard]] Result<std::vector<dns::Record>> DiscoveryRecords(const dns::Name& host,
                                                                  const std::string& version,
                                                                  std::uint32_t ttl) const;
  [[nodiscard]] Result<std::size_t> SealedSize(const dns::Name& host) const;
  // Refuses a profile whose log entries could outgrow a leaf.
  [[nodiscard]] Status CheckSize(const dns::Name& host) const;
};

// The port of `url`, if it is one at which `host` speaks TLS.
std::optional<std::uint16_t> TlsPortAt(const dns::Name& host, std::string_view url);

// An absolute https URL of a length that fits a DNS record.
Status CheckHttpsUrl(std::string_view url);

}  // namespace ans::ra
