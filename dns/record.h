#pragma once
#include <compare>
#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <tuple>
#include <vector>

#include "base/result.h"
#include "dns/name.h"

namespace ans::dns {

// NOLINTNEXTLINE(performance-enum-size): holds any type number that a server sends
enum class Type : std::uint16_t {
  kA = 1,
  kNs = 2,
  kCname = 5,
  kSoa = 6,
  kTxt = 16,
  kAaaa = 28,
  kTlsa = 52,
  kSvcb = 64,
  kHttps = 65,
};

std::string TypeName(Type type);  // "TXT"
// Only the types listed above, in any letter case.
Result<Type> ParseType(std::string_view text);

inline constexpr std::uint32_t kDefaultTtl = 3600;

struct Record {
  Name name;
  Type type = Type::kTxt;
  // TXT: the raw text, its strings joined. Otherwise the one spelling that the functions of this
  // file give, such as "3 1 1 <lower-case hex>", "1 . alpn=h2" or "target.example.".
  std::string value;
  std::uint32_t ttl = kDefaultTtl;

  // The TTL is no part of a record's identity.
  bool operator==(const Record& other) const { return (*this <=> other) == 0; }
  std::strong_ordering operator<=>(const Record& other) const {
    return std::tie(name, type, value) <=> std::tie(other.name, other.type, other.value);
  }
};

// Whether two records have one name and type.
inline bool InOneSet(const Record& left, const Record& right) {
  return left.type == right.type && left.name == right.name;
}
// HTTPS or SVCB. Clients choose one value of such a set, so another changes what each means.
inline bool IsService(const Record& record) {
  return record.type == Type::kHttps || record.type == Type::kSvcb;
}

// From data as a zone file spells it: TXT strings in quotes, names absolute.
Result<Record> ParseRecord(Name name, Type type, std::string_view data,
                           std::uint32_t ttl = kDefaultTtl);
// The reverse. Printable ASCII on one line, whatever the value holds.
std::string ZoneData(const Record& record);
// The value, but for SVCB without the quotes that it can do without.
std::string PlainValue(const Record& record);
// `_ans.host.example. 3600 IN TXT "..."`, ready to paste; no newline.
std::string ZoneLine(const Record& record);

Record Txt(Name name, std::string text, std::uint32_t ttl = kDefaultTtl);

// "1 . alpn=h2"
Record Https(Name host, std::uint32_t ttl = kDefaultTtl);

// A service at the record's own name (RFC 9460).
struct Service {
  std::vector<std::string> alpn;
  std::optional<std::uint16_t> port;
  std::map<std::uint16_t, std::string> private_keys;  // 65280 to 65534, with raw values
};
Result<Record> Svcb(Name name, const Service& service, std::uint32_t ttl = kDefaultTtl);

// "3 1 1", from a DER SubjectPublicKeyInfo, and "3 0 1", from a DER certificate.
Record TlsaOfKey(Name name, std::string_view spki_der, std::uint32_t ttl = kDefaultTtl);
Record TlsaOfCertificate(Name name, std::string_view certificate_der,
                         std::uint32_t ttl = kDefaultTtl);

struct Tlsa {
  int usage = 0;
  int selector = 0;
  int matching_type = 0;
  std::string data;  // raw bytes

  static Result<Tlsa> Parse(std::string_view value);
  // By its own selector and matching type; false for unknown ones. Which certificate of a chain
  // the usage is about is for the caller to heed.
  [[nodiscard]] bool Matches(std::string_view certificate_der, std::string_view spki_der) const;
};

}  // namespace ans::dns
