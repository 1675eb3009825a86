#include "base/http/problem.h"

#include <boost/beast/http/status.hpp>
#include <nlohmann/json.hpp>

namespace ans::http {

Response ProblemResponse(const Error& error, std::optional<int> status) {
  Response response = ErrorResponse(error);
  response.status = status.value_or(response.status);
  const std::string title(
      boost::beast::http::obsolete_reason(boost::beast::http::int_to_status(response.status)));
  response.body = DumpJson({{"type", "about:blank"},
                            {"title", title},
                            {"status", response.status},
                            {"code", error.code},
                            {"detail", error.message}});
  return std::move(response).With("Content-Type", "application/problem+json");
}

}  // namespace ans::http
