#pragma once
#include <cstdint>
#include <string>
#include <string_view>

#include "base/result.h"
#include "dns/name.h"
#include "dns/record.h"

// The records that name an agent. Builders refuse a field with a semicolon, white space or
// anything but printable ASCII, since readers would take it for further fields. Parsers take the
// fields in any order, skip unknown ones and refuse a repeated one.
namespace ans::dns {

inline constexpr std::string_view kChallengePrefix = "_acme-challenge";
inline constexpr std::string_view kAnsPrefix = "_ans";
inline constexpr std::string_view kRaBadgePrefix = "_ra-badge";
inline constexpr std::string_view kAnsBadgePrefix = "_ans-badge";
inline constexpr std::string_view kIdentityPrefix = "_ans-identity._tls";

// _<port>._tcp.<host>
Result<Name> TlsaName(const Name& host, std::uint16_t port);

// The TXT record at _ans. With only `url` it is "v=ans1; url=CARD". With `version` and `protocol`
// it is the official clients' "v=ans1; version=v1.2.3; p=mcp; mode=direct; url=ENDPOINT".
struct AnsPointer {
  std::string url;
  std::string version;  // as written in the record, with its "v"
  std::string protocol;

  static Result<AnsPointer> Parse(std::string_view text);
  [[nodiscard]] Result<Record> At(const Name& host, std::uint32_t ttl = kDefaultTtl) const;
};

// The TXT record at _ra-badge: "v=ra-badge1; url=...; registrar=...; version=v1.2.3".
// An empty `registrar` or `version` is left out.
struct RaBadge {
  std::string url;
  std::string registrar;
  std::string version;

  static Result<RaBadge> Parse(std::string_view text);
  [[nodiscard]] Result<Record> At(const Name& host, std::uint32_t ttl = kDefaultTtl) const;
};

// The TXT record at _ans-badge: "v=ans-badge1; version=v1.2.3; url=...".
struct AnsBadge {
  std::string url;
  std::string version;

  static Result<AnsBadge> Parse(std::string_view text);
  [[nodiscard]] Result<Record> At(const Name& host, std::uint32_t ttl = kDefaultTtl) const;
};

// One endpoint in the official ANS_DNSAID profile: an SVCB record at the host.
struct DnsAidService {
  std::string protocol;  // "a2a", "mcp" or "x-http"
  std::uint16_t port = 443;
  std::string metadata_url;     // may be empty
  std::string metadata_sha256;  // 32 raw bytes, or empty

  [[nodiscard]] Result<Record> At(const Name& host, std::uint32_t ttl = kDefaultTtl) const;
};

// The TLSA record with which the owner vouches for an identity key. It is only for showing: no
// provider writes at or below its name, so that the registry alone cannot forge an identity.
Result<Record> IdentityRecord(const Name& host, std::string_view spki_der,
                              std::uint32_t ttl = kDefaultTtl);
bool IsIdentityName(const Name& name);

// Whether a client of the agent would act on a value at one of its names. Other text may come from
// a wildcard, and an owner may offer services of its own at the host.
bool SpeaksForAnAgent(const Record& record);

}  // namespace ans::dns
