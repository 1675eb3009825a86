#include "base/http/router.h"

#include <fmt/format.h>

#include <algorithm>
#include <exception>

#include "base/async/fiber.h"
#include "base/http/url.h"
#include "base/telemetry/log.h"
#include "base/text/strings.h"

namespace ans::http {
namespace {

struct Segment {
  // In order of precedence.
  enum class Kind : std::uint8_t { kLiteral, kOne, kRest };
  Kind kind;
  std::string text;
};

struct Route {
  std::string method;
  std::string pattern;
  std::vector<Segment> segments;
  std::vector<Guard> guards;
  Handler handler;
  std::function<Response(const Error&)> render_error;
};

Segment ParseSegment(const std::string& text) {
  if (text.ends_with("...}")) return {Segment::Kind::kRest, text.substr(1, text.size() - 5)};
  if (text.starts_with('{')) return {Segment::Kind::kOne, text.substr(1, text.size() - 2)};
  return {Segment::Kind::kLiteral, text};
}

bool Matches(const Route& route, const std::vector<std::string>& parts) {
  for (std::size_t i = 0; i < route.segments.size(); ++i) {
    const auto& [kind, text] = route.segments[i];
    if (i == parts.size()) return false;
    if (kind == Segment::Kind::kRest) return true;
    if (kind == Segment::Kind::kOne ? parts[i].empty() : parts[i] != text) return false;
  }
  return parts.size() == route.segments.size();
}

Result<Response> Run(const Route& route, const std::vector<std::string>& parts, Request& request) {
  for (auto part = parts.begin(); const auto& [kind, name] : route.segments) {
    if (kind != Segment::Kind::kLiteral) {
      const auto end = kind == Segment::Kind::kRest ? parts.end() : part + 1;
      request.params[name] = ANS_TRY(In(name, PercentDecode(Join({part, end}, "/"))));
    }
    ++part;
  }
  try {
    for (const Guard& guard : route.guards) ANS_TRY(guard(request));
    return route.handler(request);
  } catch (const std::exception& error) {
    return Internal(error.what());
  }
}

// What is ours to mend goes to the log, and the client gets only the way to find it there.
Error ForClient(Error error) {
  if (error.kind == ErrorKind::kInternal) {
    log::Error("a request failed", {{"error", error.message}});
    error.message = "an internal error was logged under the request id " + async::RequestId();
  } else if (error.code == "DATABASE_UNAVAILABLE") {
    log::Warn("a request failed", {{"error", error.message}});
    error.message = "the registry's database is unavailable; try again shortly";
  }
  if (error.kind == ErrorKind::kUnavailable && !error.retry_after) error.retry_after = 1s;
  return error;
}

}  // namespace

struct Router::Table {
  std::vector<Route> routes;  // most specific first
  Wrapper wrap;
};

Router::Router() : table_(std::make_shared<Table>()), render_error_(ErrorResponse) {}

Router::Router(Wrapper wrap) : Router() { table_->wrap = std::move(wrap); }

void Router::Add(std::string method, std::string pattern, Handler handler) {
  if (table_->wrap) handler = table_->wrap(method + " " + pattern, std::move(handler));
  std::vector<Segment> segments;
  for (const std::string& text : Split(pattern, '/')) segments.push_back(ParseSegment(text));
  const auto place = std::ranges::find_if(table_->routes, [&](const Route& other) {
    return std::ranges::lexicographical_compare(segments, other.segments, {}, &Segment::kind,
                                                &Segment::kind);
  });
  table_->routes.insert(place, {std::move(method), std::move(pattern), std::move(segments), guards_,
                                std::move(handler), render_error_});
}

void Router::Get(std::string pattern, Handler handler) {
  Add("GET", std::move(pattern), std::move(handler));
}
void Router::Post(std::string pattern, Handler handler) {
  Add("POST", std::move(pattern), std::move(handler));
}
void Router::Delete(std::string pattern, Handler handler) {
  Add("DELETE", std::move(pattern), std::move(handler));
}

Router Router::Guarded(Guard guard) const {
  Router guarded = *this;
  guarded.guards_.push_back(std::move(guard));
  return guarded;
}

Router Router::WithErrors(std::function<Response(const Error&)> render) const {
  Router other = *this;
  other.render_error_ = std::move(render);
  return other;
}

Router::Outcome Router::Dispatch(Request& request) const {
  const std::vector<std::string> parts = Split(request.path, '/');
  std::vector<std::string> other_methods;
  for (const Route& route : table_->routes) {
    if (!Matches(route, parts)) continue;
    if (route.method != request.method) {
      other_methods.push_back(route.method);
      continue;
    }
    auto response = Run(route, parts, request);
    if (response) return {.response = *std::move(response), .pattern = route.pattern};
    return {route.render_error(ForClient(response.error())), route.pattern, response.error().code};
  }
  if (other_methods.empty()) {
    const Error error = NotFound("there is no route " + Quote(request.path)).error();
    return {.response = ErrorResponse(error), .error_code = error.code};
  }
  const std::string allowed = Join(other_methods, ", ");
  const Error error{.code = "METHOD_NOT_ALLOWED", .message = "this route takes only " + allowed};
  Response response = ErrorResponse(error).With("Allow", allowed);
  response.status = 405;
  return {.response = std::move(response), .error_code = error.code};
}

std::vector<std::string> Router::List() const {
  std::vector<std::string> lines;
  lines.reserve(table_->routes.size());
  for (const Route& route : table_->routes) lines.push_back(route.method + " " + route.pattern);
  std::ranges::sort(lines);
  return lines;
}

}  // namespace ans::http
