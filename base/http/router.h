#pragma once
#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "base/http/message.h"

namespace ans::http {

// Runs on a fiber. A failure becomes ErrorResponse.
using Handler = std::function<Result<Response>(const Request&)>;
// Admits or refuses a request before its handler, and may set `caller`.
using Guard = std::function<Status(Request&)>;

// Gives the handler that is to serve a route, which is "METHOD pattern", in place of its own.
using Wrapper = std::function<Handler(const std::string& route, Handler handler)>;

// A listener's routes. Copies share one table, which must be complete before serving starts.
class Router {
 public:
  Router();
  // `wrap` is applied to every route that is added.
  explicit Router(Wrapper wrap);

  // In `pattern`, a segment {name} matches any one segment, and a last {name...} all the rest.
  // Literal segments win over those.
  void Add(std::string method, std::string pattern, Handler handler);
  void Get(std::string pattern, Handler handler);
  void Post(std::string pattern, Handler handler);
  void Delete(std::string pattern, Handler handler);

  // The same table, but routes added through the result also pass `guard`, after our own guards.
  [[nodiscard]] Router Guarded(Guard guard) const;
  // The same table, but routes added through the result answer failures with `render`.
  [[nodiscard]] Router WithErrors(std::function<Response(const Error&)> render) const;

  struct Outcome {
    Response response;
    std::string pattern;     // empty if no route matched
    std::string error_code;  // empty on success
  };
  // Fills in `request.params` and runs guards and handler. Never throws.
  Outcome Dispatch(Request& request) const;

  // "METHOD pattern" for each route.
  [[nodiscard]] std::vector<std::string> List() const;

 private:
  struct Table;
  std::shared_ptr<Table> table_;
  std::vector<Guard> guards_;
  std::function<Response(const Error&)> render_error_;
};

}  // namespace ans::http
