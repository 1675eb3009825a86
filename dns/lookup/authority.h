#pragma once
#include <cstdint>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <vector>

#include <set>
#include "base/clock.h"
#include "base/http/address.h"
#include "base/result.h"
#include "dns/name.h"
#include "dns/record.h"

namespace ans::dns {

struct AuthorityOptions {
  // Recursive resolvers, used only to find name servers. Empty: those of /etc/resolv.conf.
  std::vector<http::Endpoint> resolvers;
  // Zones whose name servers are given instead of found.
  std::map<Name, std::vector<http::Endpoint>> name_servers;
  // A name server that was found is asked only at a public address, or in one of these ranges.
  std::vector<http::AddressRange> allowed_ranges;
  int port = 53;          // of name servers that were found
  Duration timeout = 3s;  // for one question to one address
  // Names that are known to be zones, whether or not their parents delegate to them.
  std::set<Name> zones;
  // Whether to ask the resolvers about a name itself when delegations lead nowhere. They may then
  // deny the names around it for as long as the zone's negative TTL.
  bool search_upwards = true;
};

// "ZONE=IP:PORT", for `name_servers`.
Result<std::pair<Name, http::Endpoint>> ParseZoneServer(std::string_view text);

struct NameServer {
  std::string name;
  std::vector<http::Endpoint> endpoints;  // tried in order; empty if none may be asked
};

struct ZoneServers {
  Name zone;
  std::vector<NameServer> servers;
};

enum class Presence : std::uint8_t {
  kServed,   // by every name server
  kAbsent,   // at least one name server answered without it
  kUnknown,  // none answered without it, but not all could be asked
};

struct Sighting {
  Record record;
  Presence presence = Presence::kUnknown;
  std::vector<std::string> found;  // every value of this name and type, on any server
  std::string detail;              // unless served: which server said what
  std::uint32_t ttl = 0;           // the longest of `found`
};

bool AllServed(const std::vector<Sighting>& sightings);
// Those of `records` that are in `sets`.
std::vector<Record> Among(const std::vector<Record>& sets, std::vector<Record> records);

struct HostState {
  // Its A and AAAA records, or its CNAME.
  std::vector<Record> records;
  // The answer is a CNAME, so no other record can sit at the host.
  bool alias = false;
  // The answer comes only from a wildcard. Writing any record below the host ends that, unless
  // `records` are published with it. So ask before the first write, and keep the answer.
  bool wildcard = false;
};

// Asks every name server of the zone that holds a name, side by side and never through a cache.
// A failure to ask is kUnavailable. Thread-safe; waits as described in base/async/fiber.h.
class Authority {
 public:
  explicit Authority(AuthorityOptions options = {});
  void Reconfigure(AuthorityOptions options);

  // One sighting for each record, in order. TXT and TLSA are followed through explicit CNAMEs.
  [[nodiscard]] std::vector<Sighting> Check(const std::vector<Record>& records) const;
  // Check, repeated at growing intervals from 1 ms until all are served or `limit` has passed.
  [[nodiscard]] std::vector<Sighting> Await(const std::vector<Record>& records,
                                            Duration limit) const;
  // All that every server has with the name and type of one of `records`: at that very name, not
  // by a wildcard or a CNAME.
  [[nodiscard]] Result<std::vector<Record>> Sets(const std::vector<Record>& records) const;
  // Those of `records` that are among their Sets.
  [[nodiscard]] Result<std::vector<Record>> Held(const std::vector<Record>& records) const;

  // Where a DNS-01 value for `host` belongs: _acme-challenge.<host>, or the end of the explicit
  // CNAMEs there. A loop or a chain of more than 8 is kInvalid.
  [[nodiscard]] Result<Name> ChallengeName(const Name& host) const;
  [[nodiscard]] Result<HostState> Inspect(const Name& host) const;
  // False only if every server says that there is no such name, nor any below it.
  [[nodiscard]] Result<bool> Exists(const Name& name) const;

  // The zone that holds `name`, after any delegation, and its servers.
  [[nodiscard]] Result<ZoneServers> Locate(const Name& name) const;

 private:
  [[nodiscard]] std::shared_ptr<const AuthorityOptions> Options() const;

  mutable std::mutex mutex_;
  std::shared_ptr<const AuthorityOptions> options_;
};

}  // namespace ans::dns
