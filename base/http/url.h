#pragma once
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "base/result.h"

namespace ans::http {

struct Url {
  std::string scheme;  // lower case
  std::string host;    // lower case; an IPv6 address has no brackets
  int port = 0;        // the scheme's default if none is written, or 0 if it has none
  std::string target;  // path and query, as written

  // An absolute URL with a host and no credentials.
  static Result<Url> Parse(std::string_view text);

  // Host and port as in a Host header, without the scheme's default port.
  [[nodiscard]] std::string authority() const;
  [[nodiscard]] std::string origin() const { return scheme + "://" + authority(); }

  // Whether nobody on the network can read or change a call to it: https, or http to loopback.
  [[nodiscard]] bool secure() const;
};

// `reference`, such as a Location header, made absolute against `base`.
Result<std::string> ResolveUrl(std::string_view base, std::string_view reference);

Result<std::string> PercentDecode(std::string_view text);

// The pairs of a query string, decoded, with "+" as a space.
Result<std::vector<std::pair<std::string, std::string>>> ParseQuery(std::string_view query);

}  // namespace ans::http
