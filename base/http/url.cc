#include "base/http/url.h"

#include <algorithm>
#include <boost/url/parse.hpp>
#include <boost/url/pct_string_view.hpp>
#include <boost/url/url.hpp>

#include "base/http/address.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"

namespace ans::http {
namespace {

namespace urls = boost::urls;

int DefaultPort(std::string_view scheme) {
  if (scheme == "https" || scheme == "wss") return 443;
  return scheme == "http" || scheme == "ws" ? 80 : 0;
}

}  // namespace

Result<Url> Url::Parse(std::string_view text) {
  auto parsed = urls::parse_uri(text);
  const auto runs_on = [&] {
    return !parsed->encoded_path().empty() && !parsed->is_path_absolute();
  };
  // Boost 1.81 ends the host of http://127.0.0.1.example.com after its fourth number, and calls
  // the rest a path. With its first digit masked, it is read as the name that it is.
  std::string masked;
  const std::size_t host_at = text.find("//") + 2;
  if (parsed && !parsed->has_userinfo() && parsed->host_type() == urls::host_type::ipv4 &&
      runs_on()) {
    masked = text;
    masked[host_at] = 'x';
    parsed = urls::parse_uri(masked);
  }
  if (parsed && parsed->has_userinfo()) return Invalid("a URL must not hold credentials");
  if (!parsed || parsed->encoded_host().empty() || runs_on()) {
    return Invalid(Quote(text) + " is not an absolute URL such as https://example.com/path");
  }
  Url url{.scheme = Lower(parsed->scheme()),
          .host = Lower(std::string(parsed->encoded_host_address())),
          .port = parsed->port_number(),
          .target = std::string(parsed->encoded_target())};
  if (!masked.empty()) url.host.front() = text[host_at];
  if (!parsed->port().empty() && url.port == 0) return Invalid(Quote(text) + " has no valid port");
  if (url.port == 0) url.port = DefaultPort(url.scheme);
  return url;
}

std::string Url::authority() const {
  const std::string name = host.contains(':') ? "[" + host + "]" : host;
  return port == DefaultPort(scheme) ? name : name + ":" + std::to_string(port);
}

bool Url::secure() const { return scheme == "https" || (scheme == "http" && IsLoopback(host)); }

Result<std::string> ResolveUrl(std::string_view base, std::string_view reference) {
  const auto from = urls::parse_uri(base);
  // Servers send spaces and UTF-8 as they are, and clients escape them.
  std::string escaped;
  for (const char c : reference) {
    const bool raw = c == ' ' || static_cast<unsigned char>(c) > '~';
    escaped += raw ? PercentEncode({&c, 1}) : std::string(1, c);
  }
  const auto to = urls::parse_uri_reference(escaped);
  urls::url resolved;
  if (!from || !to || !urls::resolve(*from, *to, resolved)) {
    return Invalid(Quote(reference) + " is not a URL");
  }
  return std::string(resolved.buffer());
}

Result<std::string> PercentDecode(std::string_view text) {
  const auto encoded = urls::make_pct_string_view(text);
  if (!encoded) return Invalid(Quote(text) + " has a % that starts no escape");
  return encoded->decode();
}

Result<std::vector<std::pair<std::string, std::string>>> ParseQuery(std::string_view query) {
  std::vector<std::pair<std::string, std::string>> pairs;
  for (std::string& pair : Split(query, '&')) {
    if (pair.empty()) continue;
    std::ranges::replace(pair, '+', ' ');
    if (!pair.contains('=')) pair += '=';
    const std::size_t equals = pair.find('=');
    std::string name = ANS_TRY(PercentDecode(pair.substr(0, equals)));
    pairs.emplace_back(std::move(name), ANS_TRY(PercentDecode(pair.substr(equals + 1))));
  }
  return pairs;
}

}  // namespace ans::http
