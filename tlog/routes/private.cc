// The routes for producers and for operators.
#include <nlohmann/json.hpp>

#include "base/digest.h"
#include "base/http/problem.h"
#include "base/json/fields.h"
#include "base/telemetry/log.h"
#include "base/telemetry/metrics.h"
#include "base/text/strings.h"
#include "tlog/producers.h"
#include "tlog/routes.h"
#include "tlog/routes/public.h"

namespace ans::tlog {
namespace {

using http::JsonResponse;
using http::Request;
using http::Response;

constexpr int kCreated = 201;
constexpr metrics::Metric kCallFailures{"ans_log_internal_failures_total",
                                        "Producers' calls that failed, by code."};

void Record(const Request& request, const Error* error) {
  const std::string_view outcome = error != nullptr ? std::string_view(error->code) : "OK";
  (error != nullptr ? log::Warn : log::Info)(
      "producer call", {{"method", request.method},
                        {"path", request.path},
                        {"peer", request.peer},
                        {"caller", request.caller},
                        {"outcome", outcome},
                        {"error", error != nullptr ? std::string_view(error->message) : ""}});
  if (error != nullptr) metrics::Count(kCallFailures, {{"code", error->code}});
}

http::Handler Recorded(Log& log, LogHandler handler) {
  return [&log, handler](const Request& request) {
    Result<Response> response = handler(log, request);
    Record(request, response ? nullptr : &response.error());
    return response;
  };
}

Json ReceiptJson(const Submission& submission, const Receipt& receipt) {
  return {{"log_id", submission.log_id},
          {"sequence_number", receipt.sequence_number},
          {"leaf_hash", FormatDigest(receipt.leaf_hash)},
          {"duplicate", receipt.duplicate}};
}

Result<Response> SubmitMany(Log& log, const Request& request, const Fields& body) {
  ANS_TRY(body.Only({"events"}));
  std::vector<Submission> submissions;
  std::vector<const Json*> events;
  for (const Fields& item : ANS_TRY(body.Objects("events"))) {
    submissions.push_back(ANS_TRY(In("events[" + std::to_string(submissions.size()) + "]",
                                     Submission::FromJson(item.json()))));
    events.push_back(item.Find("event"));
  }
  const Receipts receipts = ANS_TRY(log.SubmitExternal(request.caller, submissions, events));
  Json results = Json::array();
  for (const Result<Receipt>& receipt : receipts) {
    const Submission& submission = submissions[results.size()];
    if (receipt) {
      results.push_back(ReceiptJson(submission, *receipt));
      continue;
    }
    Record(request, &receipt.error());
    results.push_back({{"log_id", submission.log_id},
                       {"status", http::StatusOf(receipt.error().kind)},
                       {"error", receipt.error().code},
                       {"message", receipt.error().message}});
  }
  return JsonResponse({{"results", results}});
}

Result<Response> PostEvents(Log& log, const Request& request) {
  const Json body = ANS_TRY(request.JsonBody());
  const Fields fields = ANS_TRY(Fields::Of(body));
  if (fields.Has("events")) return SubmitMany(log, request, fields);
  const Submission submission = ANS_TRY(Submission::FromJson(body));
  const Receipts receipts =
      ANS_TRY(log.SubmitExternal(request.caller, {submission}, {fields.Find("event")}));
  const Receipt receipt = ANS_TRY(receipts.front());
  return JsonResponse(ReceiptJson(submission, receipt), receipt.duplicate ? 200 : kCreated);
}

Result<Response> ListKeys(Log& log, const Request& request,
                          const std::optional<std::string>& ra_id) {
  const std::int64_t max_page = log.options().max_page;
  const std::int64_t limit = ANS_TRY(request.QueryInt("limit", 1, max_page, max_page));
  return JsonResponse(
      ANS_TRY(log.producers().List(ra_id, request.Query("cursor").value_or(""), limit)));
}

// As the reference server answers it: all at once, and with only two statuses.
Result<Response> GetKeysOfProducer(Log& log, const Request& request) {
  if (request.Param("ra_id") != request.caller) {
    return Forbidden("ra_id: must be the caller's, " + Quote(request.caller));
  }
  Json keys = Json::array();
  for (Json cursor = ""; !cursor.is_null();) {
    Json page = ANS_TRY(
        log.producers().List(request.caller, cursor.get<std::string>(), log.options().max_page));
    for (Json& key : page["keys"]) {
      if (key["status"] != "revoked") key["status"] = "active";
      keys.push_back(std::move(key));
    }
    cursor = page["next_cursor"];
  }
  if (keys.empty()) return NotFound(Quote(request.caller) + " has registered no key");
  return JsonResponse({{"keys", keys}, {"total_count", keys.size()}});
}

// Not every client can send a body with DELETE, so the reason may be in the query.
Result<Response> RevokeKey(Log& log, const Request& request,
                           const std::optional<std::string>& ra_id) {
  std::string reason = request.Query("reason").value_or("");
  if (!request.body.empty()) {
    const Json body = ANS_TRY(request.JsonBody());
    reason = ANS_TRY(ANS_TRY(Fields::Of(body)).String("reason", reason));
  }
  return JsonResponse(ANS_TRY(log.producers().Revoke(ra_id, request.Param("key_id"), reason)));
}

Result<Response> PostKey(Log& log, const Request& request) {
  const Json body = ANS_TRY(request.JsonBody());
  return JsonResponse(ANS_TRY(log.producers().Register(request.caller, body)), kCreated);
}

Result<Response> GetProducerKey(Log& log, const Request& request) {
  return JsonResponse(ANS_TRY(log.producers().Find(request.caller, request.Param("key_id"))));
}

Json KeysJson(const Keys& keys) {
  return {{"tree_version", keys.tree_version()},
          {"log_key", keys.published.Current(KeyPurpose::kLog).ToJwk()},
          {"badge_key", keys.published.Current(KeyPurpose::kBadge).ToJwk()},
          {"fingerprint_records", keys.published.FingerprintRecords()}};
}

Result<Response> GetStatus(Log& log, const Request& /*request*/) {
  const Status ready = log.Ready();
  Json status = KeysJson(*ANS_TRY(log.PublishedKeys()));
  status.update({{"origin", log.options().origin},
                 {"registrar_id", log.options().registrar_id},
                 {"ra_id", log.options().ra_id},
                 {"ready", ready.has_value()}});
  if (!ready)
    status["problem"] = {{"error", ready.error().code}, {"message", ready.error().message}};
  if (const auto head = log.reader().CurrentHead()) {
    status["tree_size"] = (*head)->tree_size;
    status["tree_head"] = (*head)->ToJson();
  }
  return JsonResponse(status);
}

Result<Response> PostRotation(Log& log, const Request& /*request*/) {
  return JsonResponse(KeysJson(*ANS_TRY(log.RotateKeys())));
}

Json BindingJson(const Binding& binding) {
  return {{"ra_id", binding.ra_id}, {"registrar_id", binding.registrar_id}};
}

Result<Response> GetBindings(Log& log, const Request& /*request*/) {
  Json producers = Json::array();
  for (const Binding& binding : ANS_TRY(log.producers().Bindings())) {
    producers.push_back(BindingJson(binding));
  }
  return JsonResponse({{"producers", producers}});
}

Result<Response> PostBinding(Log& log, const Request& request) {
  const Json body = ANS_TRY(request.JsonBody());
  const Fields fields = ANS_TRY(Fields::Of(body));
  ANS_TRY(fields.Only({"ra_id", "registrar_id"}));
  Binding binding;
  binding.ra_id = ANS_TRY(fields.String("ra_id"));
  binding.registrar_id = ANS_TRY(fields.String("registrar_id"));
  ANS_TRY(log.producers().Bind(binding));
  return JsonResponse(BindingJson(binding), kCreated);
}

}  // namespace

void AddInternalRoutes(const http::Router& base, Log& log, const ProducerAuth& auth) {
  http::Router router = base.Guarded([&log, &auth](Request& request) -> Status {
    const Result<std::string> ra_id = auth.Authenticate(request, log.clock().Now());
    if (!ra_id) Record(request, &ra_id.error());
    request.caller = ANS_TRY(ra_id);
    return {};
  });
  router.Post("/internal/v1/events", Recorded(log, PostEvents));
  router.Post("/internal/v1/producer-keys", Recorded(log, PostKey));
  router.Get("/internal/v1/producer-keys",
             Recorded(log, [](Log& l, const Request& r) { return ListKeys(l, r, r.caller); }));
  router.Get("/internal/v1/producer-keys/{key_id}", Recorded(log, GetProducerKey));
  router.WithErrors([](const Error& error) { return http::ProblemResponse(error); })
      .Get("/internal/v1/producer-keys/ra/{ra_id}", Recorded(log, GetKeysOfProducer));
  router.Delete("/internal/v1/producer-keys/{key_id}",
                Recorded(log, [](Log& l, const Request& r) { return RevokeKey(l, r, r.caller); }));
}

void AddAdminRoutes(http::Router router, Log& log) {
  router.Get("/admin/log", With(log, GetStatus));
  router.Post("/admin/log/rotate-key", With(log, PostRotation));
  router.Get("/admin/log/producers", With(log, GetBindings));
  router.Post("/admin/log/producers", With(log, PostBinding));
  router.Get("/admin/log/producer-keys",
             [&log](const Request& r) { return ListKeys(log, r, r.Query("ra_id")); });
  router.Delete("/admin/log/producer-keys/{key_id}",
                [&log](const Request& r) { return RevokeKey(log, r, std::nullopt); });
}

}  // namespace ans::tlog
