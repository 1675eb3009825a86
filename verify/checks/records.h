#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "base/result.h"
#include "certs/chain.h"
#include "dns/agent_records.h"
#include "dns/lookup/resolver.h"
#include "verify/entry.h"
#include "verify/report.h"

namespace ans::verify {

// What DNS says of a host. A bogus answer fails at every tier, and an unsigned one above bronze.
class HostRecords {
 public:
  // Asks for all that the tier needs. `port` is 0 for a client, which has no TLSA record.
  HostRecords(const dns::Resolver& resolver, dns::Name host, std::uint16_t port, Tier tier);

  // The well-formed records at _ra-badge; at least one.
  Result<std::vector<dns::RaBadge>> Badges() const;
  [[nodiscard]] bool badges_signed() const;

  // The sealed _ans records are served, and no _ans-badge of this version leads elsewhere.
  [[nodiscard]] Finding CheckPointers(const SealedEntry& entry,
                                      const std::string& registrar_url) const;
  // `path` is the server's chain, and `trusted` says whether it was verified.
  [[nodiscard]] Finding CheckTlsa(const certs::Chain& path, bool trusted) const;
  // The owner's record against a presented identity certificate, or against the sealed ones.
  [[nodiscard]] Finding CheckIdentity(const certs::Certificate& presented) const;
  [[nodiscard]] Finding CheckIdentity(const SealedEntry& entry, Time now) const;

 private:
  struct Lookup {
    std::string prefix;
    Result<dns::Answer> answer;
  };

  // `required` refuses an answer without records.
  Result<std::vector<dns::Record>> At(std::string_view prefix, bool required = true) const;
  template <typename Matches>
  Finding MatchTlsa(std::string_view prefix, std::string_view what, const Matches& matches) const;

  dns::Name host_;
  std::string tlsa_prefix_;
  Tier tier_;
  std::vector<Lookup> lookups_;
};

// Whether a badge record's URL is one that the entry sealed, or is at the registrar's pinned URL.
bool LeadsTo(const std::string& url, const SealedEntry& entry, const std::string& registrar_url);

}  // namespace ans::verify
