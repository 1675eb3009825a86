#include "base/http/framing.h"

#include <algorithm>

#include "base/text/strings.h"

namespace ans::http {

Status CheckFraming(const Headers& headers, int version) {
  if (headers.Count("Host") > 1) return Invalid("Host: is given twice");
  if (headers.Count("Transfer-Encoding") == 0) return {};
  if (version < 11) return Invalid("Transfer-Encoding: HTTP/1.0 has none");
  if (headers.Count("Content-Length") > 0) {
    return Invalid("Transfer-Encoding: must not come with Content-Length");
  }
  if (!EqualsIgnoreCase(headers.Joined("Transfer-Encoding"), "chunked")) {
    return Invalid("Transfer-Encoding: only chunked is understood");
  }
  return {};
}

std::string OriginForm(std::string_view target) {
  const std::size_t scheme_end = target.find("://");
  if (target.starts_with('/') || scheme_end == std::string_view::npos) return std::string(target);
  const std::string_view rest =
      target.substr(std::min(target.find_first_of("/?", scheme_end + 3), target.size()));
  return (rest.starts_with('/') ? "" : "/") + std::string(rest);
}

bool IsCompressed(const Headers& headers) {
  return std::ranges::any_of(SplitList(Lower(headers.Joined("Content-Encoding"))),
                             [](const std::string& coding) {
                               return coding.ends_with("gzip") || coding.ends_with("compress") ||
                                      coding == "deflate" || coding == "br" || coding == "zstd";
                             });
}

}  // namespace ans::http
