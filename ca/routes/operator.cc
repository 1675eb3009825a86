#include <algorithm>
#include <limits>
#include <nlohmann/json.hpp>
#include <utility>

#include "base/json/fields.h"
#include "base/telemetry/log.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "ca/report.h"
#include "ca/routes/routes.h"

namespace ans::ca {
namespace {

constexpr std::int64_t kMaxPage = 1000;
constexpr std::int64_t kDefaultPage = 100;

// Reads a step's own members of the body, and refuses any that it does not know.
using StepReader = std::function<Result<Planner>(const Fields& body)>;

StepReader Plain(Result<Plan> (*plan)(const Situation&)) {
  return [plan](const Fields& body) -> Result<Planner> {
    ANS_TRY(body.Only({"dry_run", "force"}));
    return plan;
  };
}

Result<Planner> ReadNewIntermediate(const Fields& body) {
  ANS_TRY(body.Only({"dry_run", "force", "issuer"}));
  const std::optional<std::string> id = ANS_TRY(body.OptionalString("issuer"));
  return [=](const Situation& situation) { return PlanNewIntermediate(situation, id); };
}

Result<Planner> ReadRevoke(const Fields& body) {
  ANS_TRY(body.Only({"dry_run", "force", "issuer", "reason"}));
  const std::string id = ANS_TRY(body.String("issuer"));
  const Reason reason =
      ANS_TRY(In("reason", ParseReason(ANS_TRY(body.String("reason", "SUPERSEDED")))));
  return [=](const Situation& situation) { return PlanRevokeIntermediate(situation, id, reason); };
}

Result<Planner> ReadCompromise(const Fields& body) {
  ANS_TRY(body.Only({"dry_run", "force", "issuer"}));
  const std::string id = ANS_TRY(body.String("issuer"));
  return [=](const Situation& situation) { return PlanCompromise(situation, id); };
}

Result<Planner> ReadImport(const Fields& body) {
  ANS_TRY(body.Only({"dry_run", "force", "certificate", "key", "chain"}));
  const ImportFiles files{.certificate = ANS_TRY(body.String("certificate")),
                          .key = ANS_TRY(body.String("key", "")),
                          .chain = ANS_TRY(body.String("chain", ""))};
  return [=](const Situation& situation) { return PlanImport(situation, files); };
}

// An ignored "?dry_run=true" would take the step for real.
Result<Json> StepBody(const http::Request& request) {
  if (!request.query.empty()) {
    return Invalid(Quote(request.query.front().first) +
                   ": belongs in the JSON body, not the query");
  }
  return Trim(request.body).empty() ? Json::object() : request.JsonBody();
}

http::Response Private(const Json& answer) {
  return http::JsonResponse(answer).With("Cache-Control", "no-store");
}

http::Response StepResponse(const http::Request& request, const Json& answer) {
  if (answer.value("changed", false)) {
    log::Info("the CA has changed", {{"operator", request.caller},
                                     {"step", request.path},
                                     {"summary", answer.value("summary", "")}});
  }
  return Private(answer);
}

Result<CertificateFilter> ReadFilter(const http::Request& request) {
  static const std::vector<std::string> kKnown = {"host",  "issuer",   "serial",
                                                  "ra_id", "provider", "registration_id",
                                                  "live",  "cursor",   "limit"};
  for (const auto& [name, value] : request.query) {
    if (std::ranges::count(kKnown, name) == 0) {
      return Invalid(Quote(name) + ": is not one of " + Join(kKnown, ", "));
    }
    if (!IsUtf8(value) || value.contains('\0')) return Invalid(name + ": is not text");
  }
  const std::string live = request.Query("live").value_or("false");
  if (live != "true" && live != "false") return Invalid("live: must be true or false");
  CertificateFilter filter{.host = request.Query("host"),
                           .issuer = request.Query("issuer"),
                           .serial = request.Query("serial"),
                           .ra_id = request.Query("ra_id"),
                           .provider = request.Query("provider"),
                           .owner = request.Query("registration_id"),
                           .only_live = live == "true"};
  filter.after =
      ANS_TRY(request.QueryInt("cursor", 0, std::numeric_limits<std::int64_t>::max(), 0));
  filter.limit = ANS_TRY(request.QueryInt("limit", 1, kMaxPage, kDefaultPage));
  return filter;
}

}  // namespace

void AddOperatorRoutes(http::Router& router, Context& context, Rotator& rotator,
                       const RevocationHook& on_revoked) {
  using Answer = Result<http::Response>;

  router.Get("/admin/ca", [&](const http::Request& /*request*/) -> Answer {
    return Private(ANS_TRY(StatusReport(context)));
  });
  router.Get("/admin/certificates", [&](const http::Request& request) -> Answer {
    return Private(ANS_TRY(ListCertificates(context, ANS_TRY(ReadFilter(request)))));
  });
  router.Post("/admin/ca/csr", [&](const http::Request& request) -> Answer {
    const Json json = ANS_TRY(StepBody(request));
    const Fields body = ANS_TRY(Fields::Of(json));
    ANS_TRY(body.Only({"dry_run"}));
    return StepResponse(request, ANS_TRY(rotator.MakeCsr(ANS_TRY(body.Bool("dry_run", false)))));
  });

  const auto add_step = [&](const std::string& name, const StepReader& read) {
    router.Post("/admin/ca/" + name,
                [&rotator, on_revoked, read](const http::Request& request) -> Answer {
                  const Json json = ANS_TRY(StepBody(request));
                  const Fields body = ANS_TRY(Fields::Of(json));
                  const Planner planner = ANS_TRY(read(body));
                  const StepOptions options{.dry_run = ANS_TRY(body.Bool("dry_run", false)),
                                            .force = ANS_TRY(body.Bool("force", false))};
                  return StepResponse(request, ANS_TRY(rotator.Run(planner, options, on_revoked)));
                });
  };
  add_step("rotate/start", Plain(PlanStart));
  add_step("rotate/switch", Plain(PlanSwitch));
  add_step("rotate/finish", Plain(PlanFinish));
  add_step("rotate/abort", Plain(PlanAbort));
  add_step("rotate/intermediate", ReadNewIntermediate);
  add_step("revoke", ReadRevoke);
  add_step("compromise", ReadCompromise);
  add_step("import", ReadImport);
}

}  // namespace ans::ca
