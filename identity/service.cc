#include "identity/service.h"

#include <limits>
#include <nlohmann/json.hpp>

#include "identity/routes.h"

namespace ans::identity {

void AddRoutes(const http::Router& api, Context context, const Guards& guards) {
  const auto registering = [guards,
                            open = context.options.open_registration](http::Request& request) {
    return open && !request.headers.Get("Authorization") ? guards.per_address(request)
                                                         : guards.anyone(request);
  };
  const auto shared = std::make_shared<const Context>(std::move(context));
  Routes routes{.context = shared,
                .open = api.Guarded(guards.per_address),
                .registering = api.Guarded(registering),
                .anyone = api.Guarded(guards.anyone),
                .providers = api.Guarded(guards.providers),
                .operators = api.Guarded(guards.operators),
                .agents = api.Guarded(guards.per_address).Guarded(SignedRequests(shared))};
  AddDirectoryRoutes(routes);
  AddAdmissionRoutes(routes);
  AddOwnerRoutes(routes);
  AddCapabilityRoutes(routes);
  AddPersonaRoutes(routes);
  AddStoreRoutes(routes);
  AddPlatformKeyRoutes(routes);
}

http::Handler Routes::Transacted(Operation operation, int status) const {
  return [context = context, operation,
          status](const http::Request& request) -> Result<http::Response> {
    const Json answer = ANS_TRY(context->database.Transact(
        [&](db::Tx& tx) { return operation({*context, tx, request, context->clock.Now()}); }));
    return http::JsonResponse(answer, status).With("Cache-Control", "no-store");
  };
}

Result<Page> Page::Of(const Call& call) {
  const std::int64_t most = call.context.options.max_page;
  return Page{
      ANS_TRY(call.request.QueryInt("cursor", 0, std::numeric_limits<std::int64_t>::max(), 0)),
      ANS_TRY(call.request.QueryInt("limit", 1, most, std::min<std::int64_t>(100, most)))};
}

Json Page::Next(const db::Rows& rows) const {
  return std::ssize(rows) == limit ? Json(rows.back()["position"].text()) : Json();
}

Json Page::Answer(const std::string& name, const db::Rows& rows,
                  Json (*view)(const db::Row&)) const {
  Json items = Json::array();
  for (const db::Row& row : rows) items.push_back(view(row));
  return {{name, std::move(items)}, {"next_cursor", Next(rows)}};
}

}  // namespace ans::identity
