#pragma once
#include <array>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "base/result.h"

namespace ans::http {

// A block of IP addresses. IPv4 is held in its IPv6-mapped form, so both spellings match.
class AddressRange {
 public:
  // "10.0.0.0/8", "fc00::/7", or one address.
  static Result<AddressRange> Parse(std::string_view text);
  // False if `address` is no IP address.
  [[nodiscard]] bool Contains(std::string_view address) const;

 private:
  std::array<std::uint8_t, 16> prefix_{};
  int bits_ = 0;
};

bool IsIpAddress(std::string_view text);
// Whether `host` is this machine: 127.0.0.0/8 in either spelling, ::1, or "localhost" in any case,
// with or without a final dot. Client never asks a resolver or a proxy for the way there.
bool IsLoopback(std::string_view host);
// Whether the address is one of the public Internet's: not private, local or reserved.
bool IsPublic(std::string_view address);
// Whether a stranger's name may lead us there: it is public, or the operator has allowed it.
bool MayReach(std::string_view address, const std::vector<AddressRange>& allowed);

struct Endpoint {
  std::string address;
  int port = 0;

  // "192.0.2.1:53" or "[2001:db8::1]:53". The port may be left out if there is a default.
  static Result<Endpoint> Parse(std::string_view text, int default_port = -1);
  [[nodiscard]] std::string text() const;
  auto operator<=>(const Endpoint&) const = default;
};

}  // namespace ans::http
