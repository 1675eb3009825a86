#include <algorithm>
#include <nlohmann/json.hpp>
#include <ranges>

#include "api/revocation.h"
#include "api/routes.h"
#include "base/jobs/queue.h"
#include "base/text/strings.h"
#include "ra/lifecycle/transaction.h"
#include "ra/model/reasons.h"
#include "ra/providers/providers.h"

namespace ans::api {
namespace {

using http::Request;
using http::Response;

Result<ra::RegistrationQuery> ReadSelection(const ra::Context& context, const Fields& body) {
  ra::RegistrationQuery query{.limit = std::min<std::int64_t>(100, context.options.max_page)};
  query.ra_id = ANS_TRY(body.OptionalString("ra_id"));
  if (const auto id = ANS_TRY(body.OptionalString("provider_id"))) {
    query.provider_id = ANS_TRY(In("provider_id", context.database.Read([&](db::Tx& tx) {
                          return ra::LoadProvider(tx, *id);
                        }))).id;
  }
  if (!query.ra_id && !query.provider_id) return Invalid("body: needs ra_id or provider_id");
  const auto cursor = ParseInt(ANS_TRY(body.String("cursor", "0")));
  if (!cursor) return body.Refuse("cursor", "must be a next_cursor from an earlier answer");
  query.after = *cursor;
  return query;
}

Result<std::vector<ra::KeyLoss>> EndAll(const ra::Context& context, const std::string& caller,
                                        const std::vector<ra::Registration>& registrations,
                                        const ra::Cause& cause, const ra::KeyKinds& kinds) {
  const auto terminate = [&](ra::Transaction& change, ra::Registration& fresh) {
    return ra::Terminate(change, fresh, cause);
  };
  std::map<std::string, ra::KeyLoss> losses;
  for (const ra::Registration& registration : registrations) {
    const ra::Compromise compromise =
        ANS_TRY(ra::EndRegistration(context, caller, registration, cause, kinds, terminate));
    for (const ra::KeyLoss& loss : compromise.affected) losses[loss.registration_id] = loss;
  }
  const auto all = std::views::values(losses);
  return std::vector(all.begin(), all.end());
}

// Ends all that one instance or one provider did, a page at a time so that callers see progress.
Result<Response> PostRevokeAll(const ra::Context& context, const Request& request) {
  const Json json = ANS_TRY(request.JsonBody());
  const Fields body = ANS_TRY(Fields::Of(json));
  ANS_TRY(body.Only({"ra_id", "provider_id", "reason_code", "reason_description",
                     "compromised_keys", "dry_run", "cursor"}));
  const ra::Cause cause = ANS_TRY(ReadReason(body));
  const ra::KeyKinds kinds = ANS_TRY(ReadCompromisedKeys(body, cause));
  const bool dry_run = ANS_TRY(body.Bool("dry_run", true));
  const ra::RegistrationQuery query = ANS_TRY(ReadSelection(context, body));
  const auto page =
      ANS_TRY(context.database.Read([&](db::Tx& tx) -> Result<std::vector<ra::Registration>> {
        return ra::ListRegistrations(tx, query);
      }));

  std::vector<ra::Registration> chosen;
  Json ended = Json::array();
  for (const ra::Registration& registration : page) {
    const bool open = registration.pending() || registration.live();
    // One that fell with an earlier one's identity key has yet to lose its server key.
    if (open || ra::FellWithAnother(registration)) chosen.push_back(registration);
    if (!open) continue;
    ended.push_back({{"registration_id", registration.id},
                     {"ans_name", registration.ans_name},
                     {"was", Name(registration.state)}});
  }
  std::vector<ra::KeyLoss> losses;
  if (!dry_run) {
    losses = ANS_TRY(EndAll(context, request.caller, chosen, cause, kinds));
  } else if (cause.code == ra::kKeyCompromise) {
    losses = ANS_TRY(ra::ForeseeLosses(context, chosen, kinds));
    for (ra::KeyLoss& loss : losses) loss.effect = "would_lose_key";
  }
  ra::Compromise others;
  std::set<std::string> listed;
  for (const ra::Registration& registration : page) listed.insert(registration.id);
  for (const ra::KeyLoss& loss : losses) {
    if (listed.insert(loss.registration_id).second) others.affected.push_back(loss);
  }
  const bool more = std::ssize(page) == query.limit;
  return http::JsonResponse(
      {{"dry_run", dry_run},
       {"registrations", ended},
       {"affected", AffectedView(others)},
       {"next_cursor", more ? Json(std::to_string(page.back().position)) : Json()}});
}

Result<Response> GetJobs(const ra::Context& context, const Request& request) {
  const auto limit = static_cast<int>(ANS_TRY(PageLimit(context, request)));
  return context.database.Read([&](db::Tx& tx) -> Result<Response> {
    Json list = Json::array();
    for (const jobs::JobStatus& job : jobs::List(tx, request.Query("failing") == "true", limit)) {
      list.push_back({{"kind", job.kind},
                      {"key", job.key},
                      {"run_at", FormatTime(job.run_at)},
                      {"running", job.running},
                      {"failures", job.failures},
                      {"last_error", job.last_error}});
    }
    return http::JsonResponse({{"jobs", list}});
  });
}

// For after a fault has been mended, when the backoff would be waited out for nothing.
Result<Response> PostRetryJobs(const ra::Context& context, const Request& /*request*/) {
  return context.database.Transact([&](db::Tx& tx) -> Result<Response> {
    return http::JsonResponse({{"retried", jobs::RetryFailing(tx, context.clock.Now())}});
  });
}

}  // namespace

void AddOperationsAdminRoutes(http::Router admin, const ra::Context& context) {
  admin.Post("/admin/revoke", With(context, PostRevokeAll));
  admin.Get("/admin/jobs", With(context, GetJobs));
  admin.Post("/admin/jobs/retry", With(context, PostRetryJobs));
}

}  // namespace ans::api
