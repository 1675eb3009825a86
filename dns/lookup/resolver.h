#pragma once
#include <cstdint>
#include <filesystem>
#include <memory>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include <optional>
#include "base/clock.h"
#include "base/http/address.h"
#include "base/result.h"
#include "dns/lookup/authority.h"
#include "dns/name.h"
#include "dns/record.h"

namespace ans::dns {

struct ResolverOptions {
  // Servers that answer for any name. Empty: those of /etc/resolv.conf.
  std::vector<http::Endpoint> upstreams;
  // A file of DS or DNSKEY records. Empty: /usr/share/dns/root.key, of Debian's dns-root-data.
  std::filesystem::path trust_anchors;
  Duration timeout = 10s;
  // How LookupFresh finds a zone's own servers, through `upstreams`. Without it, it asks only
  // those.
  std::optional<AuthorityOptions> own_servers = AuthorityOptions{.timeout = 1s};
};

enum class Security : std::uint8_t {
  kSecure,    // the records, or their absence, are proved from a trust anchor
  kInsecure,  // the zone is unsigned, or below no trust anchor
  kBogus,     // it should be proved and is not
};

struct Question {
  Name name;
  Type type = Type::kTxt;
};

struct Answer {
  std::vector<Record> records;  // at the end of any CNAMEs; empty if absent or bogus
  Security security = Security::kInsecure;
  std::string reason;  // why it is bogus
  std::string packet;  // the DNS message with its signatures, as evidence
};

// Validates DNSSEC itself, and keeps nothing from one call to the next. No answer is
// kUnavailable. Cheap to copy and thread-safe; waits as described in base/async/fiber.h.
class Resolver {
 public:
  // Fails if the trust anchors cannot be used.
  static Result<Resolver> Create(const ResolverOptions& options);

  [[nodiscard]] Result<Answer> Lookup(const Name& name, Type type) const;
  // Side by side, sharing the chain of trust, which makes it much cheaper than one by one. With
  // `at` (see Authority::Locate), names of that zone are asked of its own servers, past any cache.
  [[nodiscard]] std::vector<Result<Answer>> LookupAll(const std::vector<Question>& questions,
                                                      const ZoneServers* at = nullptr) const;

  // LookupAll for names of one host, at its zone's own servers if they can be reached. A cache on
  // the way would keep a denial, and hide records that are published a moment later.
  [[nodiscard]] std::vector<Result<Answer>> LookupFresh(
      const std::vector<Question>& questions) const;

  // For http::ClientOptions::resolve. IPv4 first. No address, or a bogus one, is a failure.
  // With the system's resolvers, /etc/hosts comes first.
  [[nodiscard]] Result<std::vector<std::string>> Addresses(const std::string& host) const;

 private:
  struct Setup;
  explicit Resolver(std::shared_ptr<const Setup> setup) : setup_(std::move(setup)) {}
  [[nodiscard]] std::vector<Result<Answer>> LookupAddresses(const Name& name) const;

  std::shared_ptr<const Setup> setup_;
};

}  // namespace ans::dns
