#include "base/http/message.h"

#include <curl/curl.h>
#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <ctime>
#include <nlohmann/json.hpp>

#include "base/digest.h"
#include "base/http/address.h"
#include "base/http/framing.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"

namespace ans::http {
namespace {

// Without parsing, and so at most twice too many.
std::size_t CountJsonValues(std::string_view text) {
  std::size_t values = 1;
  bool quoted = false;
  bool escaped = false;
  for (const char c : text) {
    if (c == '"' && !escaped) quoted = !quoted;
    escaped = c == '\\' && !escaped;
    if (!quoted && (c == ',' || c == '[' || c == '{')) ++values;
  }
  return values;
}

constexpr std::array<std::pair<ErrorKind, int>, 10> kStatuses{{
    {ErrorKind::kInvalid, 400},
    {ErrorKind::kUnauthenticated, 401},
    {ErrorKind::kForbidden, 403},
    {ErrorKind::kNotFound, 404},
    {ErrorKind::kConflict, 409},
    {ErrorKind::kGone, 410},
    {ErrorKind::kTooLarge, 413},
    {ErrorKind::kRateLimited, 429},
    {ErrorKind::kInternal, 500},
    {ErrorKind::kUnavailable, 503},
}};

}  // namespace

std::optional<std::string> Headers::Get(std::string_view name) const {
  for (const auto& [key, value] : lines_) {
    if (EqualsIgnoreCase(key, name)) return value;
  }
  return std::nullopt;
}

std::string Headers::Joined(std::string_view name) const {
  std::vector<std::string> values;
  for (const auto& [key, value] : lines_) {
    if (EqualsIgnoreCase(key, name)) values.push_back(value);
  }
  return Join(values, ", ");
}

int Headers::Count(std::string_view name) const {
  return static_cast<int>(std::ranges::count_if(
      lines_, [&](const Line& line) { return EqualsIgnoreCase(line.first, name); }));
}

void Headers::Remove(std::string_view name) {
  std::erase_if(lines_, [&](const Line& line) { return EqualsIgnoreCase(line.first, name); });
}

void Headers::RemoveIf(const std::function<bool(std::string_view name)>& unwanted) {
  std::erase_if(lines_, [&](const Line& line) { return unwanted(line.first); });
}

void Headers::Add(std::string name, std::string value) {
  lines_.emplace_back(std::move(name), std::move(value));
}

void Headers::Set(std::string name, std::string value) {
  Remove(name);
  Add(std::move(name), std::move(value));
}

const std::string& Request::Param(std::string_view name) const {
  static const std::string kNone;
  const auto found = params.find(name);
  return found == params.end() ? kNone : found->second;
}

std::optional<std::string> Request::Query(std::string_view name) const {
  for (const auto& [key, value] : query) {
    if (key == name) return value;
  }
  return std::nullopt;
}

std::optional<std::string> Request::Credential(std::string_view scheme) const {
  const std::string header = headers.Get("Authorization").value_or("");
  if (!EqualsIgnoreCase(header.substr(0, header.find(' ')), scheme)) return std::nullopt;
  return std::string(Trim(std::string_view(header).substr(scheme.size())));
}

std::optional<std::string> Request::ForwardedFor() const {
  std::string last;
  for (const auto& [name, value] : headers.lines()) {
    if (EqualsIgnoreCase(name, "X-Forwarded-For")) last = Trim(Split(value, ',').back());
  }
  return IsIpAddress(last) ? std::optional(last) : std::nullopt;
}

Result<std::int64_t> Request::QueryInt(std::string_view name, std::int64_t min, std::int64_t max,
                                       std::optional<std::int64_t> fallback) const {
  const auto text = Query(name);
  if (!text && fallback) return *fallback;
  if (!text) return Invalid(fmt::format("{}: is required", name));
  const auto number = ParseInt(*text);
  if (number && *number >= min && *number <= max) return *number;
  return Invalid(fmt::format("{}: must be a whole number from {} to {}, not {}", name, min, max,
                             Quote(*text)));
}

Result<Json> Request::JsonBody() const {
  if (IsCompressed(headers)) return Invalid("Content-Encoding: send the body uncompressed");
  // A value of two bytes takes forty times that in memory. The limit rises only for a body that is
  // larger than the default allows.
  const std::size_t most = std::max<std::size_t>(160'000, body.size() / 10);
  if (body.size() > most && CountJsonValues(body) > most) {
    return Fail(ErrorKind::kTooLarge, "TOO_LARGE",
                fmt::format("body: holds more than the limit of {} JSON values", most));
  }
  return In("body", ParseJson(body, max_json_depth));
}

Response Response::With(std::string name, std::string value) && {
  headers.Set(std::move(name), std::move(value));
  return std::move(*this);
}

Response JsonResponse(const Json& value, int status) {
  return BodyResponse("application/json", DumpJson(value) + "\n", status);
}

Response BodyResponse(std::string content_type, std::string body, int status) {
  return Response{.status = status, .body = std::move(body)}.With("Content-Type",
                                                                  std::move(content_type));
}

int StatusOf(ErrorKind kind) {
  return std::ranges::find(kStatuses, kind, &std::pair<ErrorKind, int>::first)->second;
}

Response ErrorResponse(const Error& error) {
  Response response =
      JsonResponse({{"error", error.code}, {"message", error.message}}, StatusOf(error.kind));
  response.headers.Set("Cache-Control", "no-store");
  if (error.retry_after) {
    response.headers.Set("Retry-After", std::to_string(error.retry_after->count()));
  }
  if (error.kind == ErrorKind::kUnauthenticated) response.headers.Set("WWW-Authenticate", "Bearer");
  return response;
}

Error ErrorOf(const Response& response) {
  Error error{.kind = response.status >= 500 ? ErrorKind::kUnavailable : ErrorKind::kInvalid,
              .code = fmt::format("HTTP_{}", response.status),
              .message = fmt::format("HTTP {}: {}", response.status, Quote(Trim(response.body)))};
  for (const auto& [kind, status] : kStatuses) {
    if (status == response.status) error.kind = kind;
  }
  Json body = ParseJson(response.body).value_or(Json());
  for (const auto& [code, message] : {std::pair{"code", "detail"}, {"error", "message"}}) {
    if (!body.is_object() || !body[code].is_string() || !body[message].is_string()) continue;
    error.code = Printable(body[code].get<std::string>());
    error.message = Printable(body[message].get<std::string>());
  }
  if (const auto wait = RetryAfter(response.headers, SystemClock().Now())) {
    error.retry_after = std::chrono::ceil<std::chrono::seconds>(*wait);
  }
  return error;
}

Response Cacheable(const Request& request, Response response, std::string cache_control) {
  const std::string tag = '"' + Base64Url(Sha256(response.body).substr(0, 18)) + '"';
  response.headers.Set("ETag", tag);
  response.headers.Set("Cache-Control", std::move(cache_control));
  const std::string held = request.headers.Joined("If-None-Match");
  if (held.contains(tag) || held == "*") {
    response.status = 304;
    response.body.clear();
  }
  return response;
}

std::string FormatDate(Time time) {
  const std::time_t seconds = UnixSeconds(time);
  std::tm utc{};
  std::array<char, 40> text{};
  return {text.data(), std::strftime(text.data(), text.size(), "%a, %d %b %Y %H:%M:%S GMT",
                                     gmtime_r(&seconds, &utc))};
}

std::optional<Duration> RetryAfter(const Headers& headers, Time now) {
  const auto text = headers.Get("Retry-After");
  if (!text) return std::nullopt;
  if (const auto seconds = ParseInt(*text)) {
    return std::chrono::seconds(std::clamp<std::int64_t>(*seconds, 0, INT32_MAX));
  }
  const std::time_t date = curl_getdate(text->c_str(), nullptr);
  if (date < 0) return std::nullopt;
  return std::max<Duration>(0s, FromUnixSeconds(date) - now);
}

}  // namespace ans::http
