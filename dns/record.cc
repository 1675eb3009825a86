#include "dns/record.h"

#include <fmt/format.h>
#include <openssl/sha.h>

#include <array>
#include <utility>

#include "base/digest.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "dns/wire/data.h"

namespace ans::dns {
namespace {

constexpr std::array<std::pair<Type, std::string_view>, 9> kTypeNames = {{
    {Type::kA, "A"},
    {Type::kNs, "NS"},
    {Type::kCname, "CNAME"},
    {Type::kSoa, "SOA"},
    {Type::kTxt, "TXT"},
    {Type::kAaaa, "AAAA"},
    {Type::kTlsa, "TLSA"},
    {Type::kSvcb, "SVCB"},
    {Type::kHttps, "HTTPS"},
}};

std::string Sha512(std::string_view data) {
  std::array<unsigned char, SHA512_DIGEST_LENGTH> digest{};
  SHA512(reinterpret_cast<const unsigned char*>(data.data()), data.size(), digest.data());
  return {digest.begin(), digest.end()};
}

}  // namespace

std::string TypeName(Type type) {
  for (const auto& [known, name] : kTypeNames) {
    if (known == type) return std::string(name);
  }
  return fmt::format("TYPE{}", std::to_underlying(type));
}

Result<Type> ParseType(std::string_view text) {
  for (const auto& [type, name] : kTypeNames) {
    if (EqualsIgnoreCase(name, text)) return type;
  }
  return Invalid(Quote(text) + " is not a supported record type");
}

Result<Record> ParseRecord(Name name, Type type, std::string_view data, std::uint32_t ttl) {
  std::string value = ANS_TRY(wire::ValueOfText(type, data));
  return Record{std::move(name), type, std::move(value), ttl};
}

std::string ZoneData(const Record& record) {
  // A malformed value is shown as one string, so that it cannot reach past its record.
  if (record.type != Type::kTxt) {
    return wire::DataOf(record) ? record.value : wire::QuoteString(record.value);
  }
  std::vector<std::string> strings;
  for (const auto string : wire::TxtStrings(record.value)) {
    strings.push_back(wire::QuoteString(string));
  }
  return Join(strings, " ");
}

std::string ZoneLine(const Record& record) {
  return fmt::format("{} {} IN {} {}", record.name.absolute(), record.ttl, TypeName(record.type),
                     ZoneData(record));
}

Record Txt(Name name, std::string text, std::uint32_t ttl) {
  return {std::move(name), Type::kTxt, std::move(text), ttl};
}

Record Https(Name host, std::uint32_t ttl) {
  return {std::move(host), Type::kHttps, "1 . alpn=h2", ttl};
}

Result<Record> Svcb(Name name, const Service& service, std::uint32_t ttl) {
  std::string data = "1 .";
  for (const auto& protocol : service.alpn) {
    if (protocol != "http/1.1") ANS_TRY(In("alpn", CheckLabel(protocol)));
  }
  if (!service.alpn.empty()) data += " alpn=" + Join(service.alpn, ",");
  if (service.port) data += fmt::format(" port={}", *service.port);
  for (const auto& [key, value] : service.private_keys) {
    if (key < 65280 || key > 65534) return Invalid(fmt::format("key{} is not a private key", key));
    data += fmt::format(" key{}", key);
    if (!value.empty()) data += "=" + wire::QuoteString(value);
  }
  Record record{std::move(name), Type::kSvcb, std::move(data), ttl};
  ANS_TRY(wire::DataOf(record));
  return record;
}

std::string PlainValue(const Record& record) {
  if (!IsService(record) || record.value.contains('\\')) return record.value;
  std::vector<std::string> parts = Split(record.value, '"');
  for (std::size_t i = 1; i < parts.size(); i += 2) {
    if (parts[i].find_first_of(" ;()") != std::string::npos) parts[i] = '"' + parts[i] + '"';
  }
  return Join(parts, "");
}

Record TlsaOfKey(Name name, std::string_view spki_der, std::uint32_t ttl) {
  return {std::move(name), Type::kTlsa, "3 1 1 " + Hex(Sha256(spki_der)), ttl};
}

Record TlsaOfCertificate(Name name, std::string_view certificate_der, std::uint32_t ttl) {
  return {std::move(name), Type::kTlsa, "3 0 1 " + Hex(Sha256(certificate_der)), ttl};
}

Result<Tlsa> Tlsa::Parse(std::string_view value) {
  const std::string data = ANS_TRY(wire::DataOf(ANS_TRY(ParseRecord({}, Type::kTlsa, value))));
  const auto octet = [&](std::size_t at) { return static_cast<unsigned char>(data[at]); };
  return Tlsa{octet(0), octet(1), octet(2), data.substr(3)};
}

bool Tlsa::Matches(std::string_view certificate_der, std::string_view spki_der) const {
  if (selector != 0 && selector != 1) return false;
  const std::string_view selected = selector == 0 ? certificate_der : spki_der;
  if (selected.empty()) return false;
  switch (matching_type) {
    case 0:
      return data == selected;
    case 1:
      return data == Sha256(selected);
    case 2:
      return data == Sha512(selected);
    default:
      return false;
  }
}

}  // namespace ans::dns
