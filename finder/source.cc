#include "finder/source.h"

#include <nlohmann/json.hpp>

#include "base/digest.h"
#include "base/http/url.h"
#include "base/text/encoding.h"
#include "tlog/audit/remote.h"

namespace ans::finder {
namespace {

std::string NameFor(const std::string& identity) { return Hex(Sha256(identity)).substr(0, 12); }

}  // namespace

Source RemoteSource(http::Client& client, const LogOptions& log) {
  return {NameFor(log.pin + log.url), log.url, log.pin,
          [remote = tlog::Remote(client, log.url)](const std::string& target) {
            return remote.GetJson(target);
          }};
}

Source OwnSource(const http::Router& routes, const std::string& origin, std::string url) {
  const auto get = [routes](const std::string& target) -> Result<Json> {
    const std::size_t mark = target.find('?');
    http::Request request{.method = "GET", .target = target, .path = target.substr(0, mark)};
    if (mark != std::string::npos)
      request.query = ANS_TRY(http::ParseQuery(target.substr(mark + 1)));
    const http::Response response = routes.Dispatch(request).response;
    if (response.status != 200) return Failure(http::ErrorOf(response));
    return ParseJson(response.body);
  };
  return {NameFor(origin), std::move(url), "", get};
}

}  // namespace ans::finder
