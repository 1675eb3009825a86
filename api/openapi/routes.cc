#include <memory>
#include <mutex>
#include <nlohmann/json.hpp>

#include "api/openapi/openapi.h"

namespace ans::api::openapi {
namespace {

struct Published {
  std::function<Document()> describe;
  // At the first request, so that an instance that is never asked spends nothing on it.
  std::once_flag made;
  http::Response answer;
};

}  // namespace

std::function<Document()> AddRoutes(http::Router router, const std::string& listener,
                                    const std::string& url) {
  const auto published = std::make_shared<Published>();
  router.Get("/openapi.json", [published](const http::Request& request) {
    std::call_once(published->made, [&] {
      published->answer =
          http::BodyResponse("application/json", published->describe().dump() + "\n");
    });
    return http::Cacheable(request, published->answer, "no-cache");
  });
  published->describe = [listener, url, routes = router.List()] {
    return Describe(listener, routes, url);
  };
  return published->describe;
}

}  // namespace ans::api::openapi
