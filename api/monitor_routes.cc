#include <nlohmann/json.hpp>

#include "api/routes.h"
#include "base/telemetry/log.h"
#include "base/text/strings.h"
#include "ra/integrity/local_source.h"
#include "ra/integrity/monitors.h"
#include "ra/integrity/rounds.h"
#include "ra/integrity/service.h"

namespace ans::api {
namespace {

namespace integrity = ra::integrity;
using http::Request;
using http::Response;

Json MonitorView(const integrity::EnrolledMonitor& monitor) {
  return {{"monitor_id", monitor.id},
          {"name", monitor.name},
          {"built_in", monitor.built_in},
          {"enrolled_at", FormatTime(monitor.enrolled_at)},
          {"retired_at", monitor.retired_at ? Json(FormatTime(*monitor.retired_at)) : Json()}};
}

Result<Response> PostMonitor(const ra::Context& context, const Request& request) {
  const Json json = ANS_TRY(request.JsonBody());
  const Fields body = ANS_TRY(Fields::Of(json));
  ANS_TRY(body.Only({"name", "public_key"}));
  const std::string name(Trim(ANS_TRY(body.String("name"))));
  if (name.empty() || name.size() > 200) return body.Refuse("name", "must be 1 to 200 bytes");
  const auto key =
      ANS_TRY(In("public_key", certs::PublicKey::Parse(ANS_TRY(body.String("public_key")))));
  const auto monitor = ANS_TRY(integrity::EnrolMonitor(context, name, key));
  log::Info("monitor enrolled", {{"monitor_id", monitor.id}, {"caller", request.caller}});
  return http::JsonResponse(MonitorView(monitor), 201);
}

Result<Response> GetMonitors(const ra::Context& context, const Request& /*request*/) {
  Json monitors = Json::array();
  for (const auto& monitor : ANS_TRY(integrity::ListMonitors(context))) {
    monitors.push_back(MonitorView(monitor));
  }
  return http::JsonResponse({{"monitors", monitors}, {"next_cursor", nullptr}});
}

Result<Response> DeleteMonitor(const ra::Context& context, const Request& request) {
  const auto monitor = ANS_TRY(integrity::RetireMonitor(context, Printable(request.Param("id"))));
  log::Info("monitor retired", {{"monitor_id", monitor.id}, {"caller", request.caller}});
  return http::JsonResponse(MonitorView(monitor));
}

Result<Response> GetFeed(const ra::Context& context, const Request& request) {
  const std::int64_t after = ANS_TRY(request.QueryInt("after", -1, INT64_MAX, -1));
  const std::int64_t limit = ANS_TRY(PageLimit(context, request));
  const integrity::FeedPage page = ANS_TRY(integrity::ReadFeed(context, after, limit));
  Json reports = Json::array();
  for (const auto& [number, report] : page.reports) {
    reports.push_back({{"sequence_number", number}, {"report", ANS_TRY(ParseJson(report))}});
  }
  return http::JsonResponse({{"monitor_id", page.monitor_id},
                             {"public_key", page.key.jwk()},
                             {"reports", reports}})
      .With("Cache-Control", "no-cache");
}

Result<Response> GetUnsealed(const ra::Context& context, const Request& request) {
  const dns::Name host = ANS_TRY(In("fqdn", dns::ParseHost(request.Param("fqdn"))));
  return http::JsonResponse(ANS_TRY(integrity::LocalSource(context).NotSealed(host)).ToJson())
      .With("Cache-Control", "no-store");
}

}  // namespace

void AddMonitorAdminRoutes(http::Router admin, const ra::Context& context) {
  admin.Post("/admin/monitors", With(context, PostMonitor));
  admin.Get("/admin/monitors", With(context, GetMonitors));
  admin.Delete("/admin/monitors/{id}", With(context, DeleteMonitor));
}

void AddMonitorPublicRoutes(http::Router router, const ra::Context& context,
                            integrity::Service& service) {
  router.Get("/v1/monitor/feed", With(context, GetFeed));
  router.Get("/v1/monitor/unsealed/{fqdn}", With(context, GetUnsealed));
  router.Post("/v1/monitor/reports", [&service](const Request& request) -> Result<Response> {
    ANS_TRY(service.TakeReport(request.body));
    return http::JsonResponse({{"status", "accepted"}}, 202);
  });
}

}  // namespace ans::api
