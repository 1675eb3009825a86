#pragma once
#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "base/clock.h"
#include "base/json/json.h"

namespace ans::http {

// Names match in any case.
class Headers {
 public:
  using Line = std::pair<std::string, std::string>;
  Headers() = default;
  Headers(std::initializer_list<Line> lines) : lines_(lines) {}

  [[nodiscard]] std::optional<std::string> Get(std::string_view name) const;
  // All the lines of a header that is a list, as one. Empty if there is none.
  [[nodiscard]] std::string Joined(std::string_view name) const;
  [[nodiscard]] int Count(std::string_view name) const;
  void Add(std::string name, std::string value);
  void Set(std::string name, std::string value);
  void Remove(std::string_view name);
  void RemoveIf(const std::function<bool(std::string_view name)>& unwanted);
  [[nodiscard]] const std::vector<Line>& lines() const { return lines_; }

 private:
  std::vector<Line> lines_;
};

// A request that our server received.
struct Request {
  std::string method;                                      // HEAD arrives as GET
  std::string target;                                      // as sent, with the query
  std::string path;                                        // as sent, without it
  std::vector<std::pair<std::string, std::string>> query;  // decoded
  std::map<std::string, std::string, std::less<>> params;  // the route's {names}, decoded
  Headers headers;
  std::string body;
  std::string peer;    // IP address
  std::string caller;  // set by the route's guard; appears in the access log
  int max_json_depth = kDefaultJsonDepth;

  [[nodiscard]] const std::string& Param(std::string_view name) const;
  [[nodiscard]] std::optional<std::string> Query(std::string_view name) const;
  // Required unless there is a `fallback`. The error names the parameter and its range.
  Result<std::int64_t> QueryInt(std::string_view name, std::int64_t min, std::int64_t max,
                                std::optional<std::int64_t> fallback = std::nullopt) const;
  Result<Json> JsonBody() const;
  // What follows `scheme`, in any case, in the Authorization header.
  [[nodiscard]] std::optional<std::string> Credential(std::string_view scheme) const;
  // The last address in X-Forwarded-For, which a proxy adds. Earlier ones are the client's claims.
  [[nodiscard]] std::optional<std::string> ForwardedFor() const;
};

// Sends one piece of a streamed body, waiting until the client has taken it. False once the
// client is gone or too slow, or the server is stopping.
using Send = std::function<bool(std::string_view piece)>;

struct Response {
  int status = 200;
  Headers headers;
  std::string body;
  // If set, writes the body instead. It must return once `send` fails or async::Cancelled().
  std::function<void(const Send& send)> stream;

  // For chaining: JsonResponse(value).With("Cache-Control", "no-store").
  Response With(std::string name, std::string value) &&;
};

Response JsonResponse(const Json& value, int status = 200);
Response BodyResponse(std::string content_type, std::string body, int status = 200);

int StatusOf(ErrorKind kind);
// {"error": code, "message": message}, with Retry-After where the error has one.
Response ErrorResponse(const Error& error);
// The reverse, for clients. Copes with any other body.
Error ErrorOf(const Response& response);

// Adds a strong ETag and `cache_control`, and turns into 304 if the client has this body.
Response Cacheable(const Request& request, Response response, std::string cache_control);

// IMF-fixdate, as in Date and Expires.
std::string FormatDate(Time time);
// Retry-After in either form, as time from `now`.
std::optional<Duration> RetryAfter(const Headers& headers, Time now);

}  // namespace ans::http
