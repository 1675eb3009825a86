#include "base/http/address.h"

#include <arpa/inet.h>
#include <fmt/format.h>

#include <algorithm>
#include <optional>
#include <vector>

#include "base/text/strings.h"

namespace ans::http {
namespace {

using Bytes = std::array<std::uint8_t, 16>;

std::optional<Bytes> ParseAddress(std::string_view text) {
  if (text.contains('\0')) return std::nullopt;
  const std::string mapped = (text.contains(':') ? "" : "::ffff:") + std::string(text);
  Bytes bytes{};
  if (inet_pton(AF_INET6, mapped.c_str(), bytes.data()) != 1) return std::nullopt;
  return bytes;
}

bool InAny(std::initializer_list<std::string_view> ranges, std::string_view address) {
  return std::ranges::any_of(ranges, [&](std::string_view range) {
    return AddressRange::Parse(range)->Contains(address);
  });
}

}  // namespace

Result<AddressRange> AddressRange::Parse(std::string_view text) {
  const std::size_t slash = text.find('/');
  const auto prefix = ParseAddress(text.substr(0, slash));
  const int width = text.contains(':') ? 128 : 32;
  const auto bits = slash == std::string_view::npos ? width : ParseInt(text.substr(slash + 1));
  if (!prefix || !bits || *bits < 0 || *bits > width) {
    return Invalid(Quote(text) + " is not an address range such as 10.0.0.0/8");
  }
  AddressRange range;
  range.prefix_ = *prefix;
  range.bits_ = static_cast<int>(*bits) + 128 - width;
  return range;
}

bool AddressRange::Contains(std::string_view address) const {
  const auto bytes = ParseAddress(address);
  if (!bytes) return false;
  for (int bit = 0; bit < bits_; ++bit) {
    if (((bytes->at(bit / 8) ^ prefix_.at(bit / 8)) & (0x80 >> (bit % 8))) != 0) return false;
  }
  return true;
}

bool IsIpAddress(std::string_view text) { return ParseAddress(text).has_value(); }

bool IsLoopback(std::string_view host) {
  const std::string name = Lower(host);
  return name == "localhost" || name == "localhost." || InAny({"127.0.0.0/8", "::1"}, host);
}

// After IANA's special-purpose address registries. Outside 2000::/3, and in the ranges that
// embed an IPv4 address, IPv6 could reach a private network.
bool IsPublic(std::string_view address) {
  return InAny({"0.0.0.0/0", "2000::/3"}, address) &&
         !InAny({"0.0.0.0/8", "10.0.0.0/8", "100.64.0.0/10", "127.0.0.0/8", "169.254.0.0/16",
                 "172.16.0.0/12", "192.0.0.0/24", "192.0.2.0/24", "192.88.99.0/24",
                 "192.168.0.0/16", "198.18.0.0/15", "198.51.100.0/24", "203.0.113.0/24",
                 "224.0.0.0/3", "2001::/23", "2001:db8::/32", "2002::/16", "3fff::/20"},
                address);
}

bool MayReach(std::string_view address, const std::vector<AddressRange>& allowed) {
  return IsPublic(address) ||
         std::ranges::any_of(allowed, [&](const auto& range) { return range.Contains(address); });
}

Result<Endpoint> Endpoint::Parse(std::string_view text, int default_port) {
  std::string_view address = text;
  std::int64_t port = default_port;
  if (!IsIpAddress(text) && !text.ends_with(']') && text.contains(':')) {
    address = text.substr(0, text.rfind(':'));
    port = ParseInt(text.substr(address.size() + 1)).value_or(-1);
  }
  if (address.starts_with('[') && address.ends_with(']')) {
    address = address.substr(1, address.size() - 2);
  }
  if (!IsIpAddress(address) || port < 0 || port > 65535) {
    return Invalid(Quote(text) + " is not an IP address and port such as 192.0.2.1:53 or [::1]:53");
  }
  return Endpoint{std::string(address), static_cast<int>(port)};
}

std::string Endpoint::text() const {
  return address.contains(':') ? fmt::format("[{}]:{}", address, port)
                               : fmt::format("{}:{}", address, port);
}

}  // namespace ans::http
