#include <algorithm>
#include <memory>
#include <mutex>
#include <nlohmann/json.hpp>

#include "ra/openapi/openapi.h"
#include "ra/pages/render.h"

namespace ans::ra::openapi {
namespace {

// Made at the first request, so that an instance that is never asked spends nothing on them.
struct Answers {
  Result<http::Response> Get(const http::Request& request,
                             Result<http::Response> Answers::* which) {
    std::call_once(made, [this] {
      const Document description = Describe(listener, routes, url);
      json = http::BodyResponse("application/json", description.dump() + "\n");
      page = Render("reference.html", ReferenceView(description));
    });
    return http::Cacheable(request, ANS_TRY(Result<http::Response>(this->*which)), "no-cache");
  }

  std::string listener;
  std::string url;
  std::vector<std::string> routes;
  std::once_flag made;
  Result<http::Response> json;
  Result<http::Response> page;
};

}  // namespace

void AddRoutes(http::Router router, const std::string& listener, const std::string& url) {
  const auto answers = std::make_shared<Answers>(listener, url);
  router.Get("/openapi.json", [answers](const http::Request& request) {
    return answers->Get(request, &Answers::json);
  });
  router.Get("/docs", [answers](const http::Request& request) {
    return answers->Get(request, &Answers::page);
  });
  if (std::ranges::count(router.List(), "GET /assets/{name}") == 0) {
    router.Get("/assets/{name}", GetAsset);
  }
  answers->routes = router.List();
}

}  // namespace ans::ra::openapi
