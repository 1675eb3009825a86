#include <nlohmann/json.hpp>

#include "api/routes.h"
#include "base/text/strings.h"
#include "ra/operations/reseal.h"
#include "tlog/proof/merkle.h"

namespace ans::api {
namespace {

Result<http::Response> PostReseal(const ra::Context& context, const http::Request& request) {
  // An ignored "?dry_run=true" would act for real.
  if (!request.query.empty()) return Invalid("this route takes a JSON body, and no query");
  const Json json = Trim(request.body).empty() ? Json::object() : ANS_TRY(request.JsonBody());
  const Fields body = ANS_TRY(Fields::Of(json));
  ANS_TRY(body.Only({"dry_run", "cursor"}));
  const bool dry_run = ANS_TRY(body.Bool("dry_run", false));
  const std::int64_t first = ParseInt(ANS_TRY(body.String("cursor", "0"))).value_or(-1);
  if (first < 0 || first > tlog::kMaxTreeSize) {
    return body.Refuse("cursor", "must be a next_cursor from an earlier answer");
  }

  const ra::ResealPage page = ANS_TRY(ra::Reseal(context, request.caller, first, dry_run));
  Json agents = Json::array();
  for (const auto& [entry, problem] : page.agents) {
    agents.push_back({{"registration_id", entry.agent_id},
                      {"ans_name", entry.ans_name},
                      {"state", entry.state.empty() ? Json() : Json(entry.state)},
                      {"void_entry", entry.sequence_number},
                      {"forged", !entry.ours}});
    if (!problem.empty()) agents.back()["problem"] = problem;
  }
  return http::JsonResponse(
      {{"dry_run", dry_run},
       {"registrations", agents},
       {"next_cursor", page.next ? Json(std::to_string(*page.next)) : Json()}});
}

}  // namespace

void AddResealRoutes(http::Router admin, const ra::Context& context) {
  admin.Post("/admin/reseal", With(context, PostReseal));
}

}  // namespace ans::api
