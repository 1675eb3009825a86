#include <nlohmann/json.hpp>

#include "api/routes.h"
#include "ra/check/check.h"

namespace ans::api {
namespace {

Result<http::Response> GetCheck(const ra::Context& context, const http::Request& request) {
  const auto cursor = ANS_TRY(ra::check::Cursor::Parse(request.Query("cursor").value_or("0.0")));
  const ra::check::Step step = ANS_TRY(ra::check::Run(context, cursor));
  Json answer{{"part", step.part},
              {"checked", step.page.checked},
              {"faults", Json::array()},
              {"next_cursor", step.next ? Json(step.next->text()) : Json()}};
  for (const auto& [code, subject, message] : step.page.faults) {
    answer["faults"].push_back({{"code", code}, {"subject", subject}, {"message", message}});
  }
  return http::JsonResponse(answer).With("Cache-Control", "no-store");
}

}  // namespace

void AddCheckRoutes(http::Router admin, const ra::Context& context) {
  admin.Get("/admin/check", With(context, GetCheck));
}

}  // namespace ans::api
