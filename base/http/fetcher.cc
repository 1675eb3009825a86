#include "base/http/fetcher.h"

#include <fmt/format.h>

#include <algorithm>

#include "base/http/url.h"
#include "base/text/strings.h"

namespace ans::http {

Fetcher::Fetcher(FetchOptions options)
    : options_(std::move(options)),
      client_({.trusted_roots = options_.trusted_roots,
               .allow_address =
                   [this](std::string_view address) {
                     return MayReach(address, options_.allowed_ranges);
                   },
               .resolve = options_.resolve}) {}

Result<std::string> Fetcher::Get(const std::string& url) {
  int status = 0;
  return Get(url, status);
}

Result<std::string> Fetcher::Get(const std::string& url, int& status) {
  const auto deadline = std::chrono::steady_clock::now() + options_.timeout;
  Call call{.url = url, .max_response_bytes = options_.max_bytes};
  for (int redirects = 0; redirects <= options_.max_redirects; ++redirects) {
    if (ANS_TRY(Url::Parse(call.url)).scheme != "https") {
      return Invalid(Quote(call.url) + " is not an https URL");
    }
    call.timeout = std::max<Duration>(
        1ms, std::chrono::ceil<Duration>(deadline - std::chrono::steady_clock::now()));
    Response response = ANS_TRY(client_.Send(call));
    status = response.status;
    // 203 is a 200 that came through a proxy.
    if (response.status == 200 || response.status == 203) return std::move(response.body);
    const auto location = response.headers.Get("Location");
    if (response.status / 100 != 3 || !location) {
      const auto cause = fmt::format("{} answered HTTP {}", Quote(call.url), response.status);
      const bool passing = status == 408 || status == 421 || status == 425 || status == 429;
      return passing || status >= 500 ? Unavailable(cause) : Invalid(cause);
    }
    call.url = ANS_TRY(ResolveUrl(call.url, *location));
  }
  return Invalid(fmt::format("{} redirects more than the limit of {} times", Quote(url),
                             options_.max_redirects));
}

}  // namespace ans::http
