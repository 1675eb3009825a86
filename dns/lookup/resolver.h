#pragma once
#include <cstdint>
#include <filesystem>
#include <memory>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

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

  // For http::ClientOptions::resolve. IPv4 first. No address, or a bogus one, is a failure.
  [[nodiscard]] Result<std::vector<std::string>> Addresses(const std::string& host) const;

 private:
  struct Setup;
  explicit Resolver(std::shared_ptr<const Setup> setup) : setup_(std::move(setup)) {}
  std::shared_ptr<const Setup> setup_;
};

}  // namespace ans::dns
