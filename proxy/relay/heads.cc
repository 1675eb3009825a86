#include "proxy/relay/heads.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <boost/beast/http/status.hpp>

#include "base/text/strings.h"

namespace ans::proxy {

bool WantsWebSocket(const Head& request) {
  return request.method == "GET" && request.version >= 11 && !request.has_body() &&
         EqualsIgnoreCase(request.headers.Joined("Upgrade"), "websocket") &&
         std::ranges::count(SplitList(Lower(request.headers.Joined("Connection"))), "upgrade") > 0;
}

void RemoveHopHeaders(http::Headers& headers) {
  static constexpr std::array<std::string_view, 10> kAlways{
      "Connection", "Content-Length",   "Keep-Alive", "Proxy-Authenticate", "Proxy-Authorization",
      "TE",         "Proxy-Connection", "Trailer",    "Transfer-Encoding",  "Upgrade"};
  const std::vector<std::string> named = SplitList(headers.Joined("Connection"));
  headers.RemoveIf([&](std::string_view name) {
    const auto same = [&](std::string_view other) { return EqualsIgnoreCase(name, other); };
    return std::ranges::any_of(kAlways, same) || std::ranges::any_of(named, same);
  });
}

void WriteHead(const Head& head, std::string_view more, std::string& out) {
  const auto end = std::back_inserter(out);
  if (head.status == 0) {
    out.append(head.method).append(" ").append(head.target).append(" HTTP/1.1\r\n");
  } else {
    fmt::format_to(end, "HTTP/1.1 {} {}\r\n", head.status, head.reason);
  }
  for (const auto& [name, value] : head.headers.lines()) {
    out.append(name).append(": ").append(value).append("\r\n");
  }
  if (head.chunked) {
    out += "Transfer-Encoding: chunked\r\n";
  } else if (head.length) {
    fmt::format_to(end, "Content-Length: {}\r\n", *head.length);
  }
  out.append(more).append("\r\n");
}

void WriteContent(std::string_view content, bool chunked, bool last, std::string& out) {
  if (!chunked) {
    out += content;
    return;
  }
  if (!content.empty()) {
    fmt::format_to(std::back_inserter(out), "{:x}\r\n", content.size());
    out.append(content).append("\r\n");
  }
  if (last) out += "0\r\n\r\n";
}

void WriteResponse(const http::Response& response, bool head_only, bool keep_open,
                   std::string& out) {
  namespace beast = boost::beast::http;
  Head head{.status = response.status,
            .reason = beast::obsolete_reason(beast::int_to_status(response.status)),
            .length = response.body.size()};
  for (const auto& [name, value] : response.headers.lines())
    head.headers.Add(name, Printable(value));
  head.headers.Add("Date", http::FormatDate(SystemClock().Now()));
  WriteHead(head, keep_open ? "Connection: keep-alive\r\n" : "Connection: close\r\n", out);
  if (!head_only) out += response.body;
}

}  // namespace ans::proxy
