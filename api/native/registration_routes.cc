#include <fmt/format.h>

#include <algorithm>
#include <nlohmann/json.hpp>

#include "api/native/application.h"
#include "api/native/views.h"
#include "api/revocation.h"
#include "api/routes.h"
#include "base/text/strings.h"
#include "ra/lifecycle/transaction.h"
#include "ra/model/reasons.h"

namespace ans::api {
namespace {

using http::Request;
using http::Response;

constexpr std::int64_t kMaxWaitSeconds = 300;
constexpr std::size_t kMaxTextBytes = 1000;

Result<ra::Registration> Addressed(const ra::Context& context, const Request& request) {
  return ra::Find(context, CallerOf(request), request.Param("id"));
}

Result<ra::Registration> Named(const ra::Context& context, const Request& request,
                               const Fields& body) {
  return In("ans_name", ra::Find(context, CallerOf(request), ANS_TRY(body.String("ans_name"))));
}

Result<Response> Show(const ra::Context& context, const std::string& id, int code = 200,
                      const Json& more = Json::object()) {
  Json view = StatusView(context, ANS_TRY(ra::LoadStatus(context, id)));
  view.update(more);
  return http::JsonResponse(view, code).With("Location", "/registrations/" + id);
}

Result<std::optional<std::string>> IdempotencyKey(const Request& request) {
  auto key = request.headers.Get("Idempotency-Key");
  if (key && (key->empty() || key->size() > 255 || Printable(*key) != *key)) {
    return Invalid("Idempotency-Key: must be 1 to 255 bytes of text");
  }
  return key;
}

Result<Response> PostRegister(const ra::Context& context, const Request& request) {
  const ra::Caller caller = CallerOf(request);
  const Json json = ANS_TRY(request.JsonBody());
  ra::Application application =
      ANS_TRY(ReadApplication(context, caller.provider_id.value_or(""), ANS_TRY(Fields::Of(json))));
  application.idempotency_key = ANS_TRY(IdempotencyKey(request));
  return Show(context, ANS_TRY(ra::Register(context, caller, application)), 202);
}

Result<Response> GetRegistration(const ra::Context& context, const Request& request) {
  const std::chrono::seconds wait(ANS_TRY(request.QueryInt("wait", 0, kMaxWaitSeconds, 0)));
  std::optional<std::int64_t> after;
  if (request.Query("after")) after = ANS_TRY(request.QueryInt("after", 0, INT64_MAX));
  const std::string id = ANS_TRY(Addressed(context, request)).id;
  return http::JsonResponse(
      StatusView(context, ANS_TRY(ra::AwaitStatus(context, id, wait, after))));
}

Result<Response> GetRegistrations(const ra::Context& context, const Request& request) {
  const std::int64_t limit = ANS_TRY(PageLimit(context, request));
  ra::RegistrationQuery query{.provider_id = CallerOf(request).provider_id,
                              .ra_id = request.Query("ra_id"),
                              .limit = limit + 1};
  if (!query.provider_id) query.provider_id = request.Query("provider_id");
  query.after = ANS_TRY(request.QueryInt("cursor", 0, INT64_MAX, 0));
  if (const auto fqdn = request.Query("fqdn"))
    query.fqdn = ANS_TRY(In("fqdn", dns::ParseHost(*fqdn))).text();
  if (const auto state = request.Query("state")) {
    query.state = statemachine::ParseState(Upper(*state));
    if (!query.state) return Invalid("state: " + Quote(*state) + " is not a state such as ACTIVE");
  }
  auto found =
      ANS_TRY(context.database.Read([&](db::Tx& tx) -> Result<std::vector<ra::Registration>> {
        return ra::ListRegistrations(tx, query);
      }));
  Json page{{"registrations", Json::array()}, {"next_cursor", nullptr}};
  if (std::ssize(found) > limit) {
    found.pop_back();
    page["next_cursor"] = std::to_string(found.back().position);
  }
  for (const ra::Registration& one : found)
    page["registrations"].push_back(SummaryView(context, one));
  return http::JsonResponse(page);
}

Result<Response> GetCertificates(const ra::Context& context, const Request& request) {
  const ra::Registration registration = ANS_TRY(Addressed(context, request));
  const ra::HeldCertificate* identity = registration.Delivered(ra::CertificateKind::kIdentity);
  const ra::HeldCertificate* server = registration.Delivered(ra::CertificateKind::kServer);
  if (identity == nullptr || server == nullptr) {
    return ra::WrongState(registration, "hand out certificates that have not been sealed");
  }
  return http::JsonResponse(
      {{"identity_certificate", identity->chain}, {"server_certificate", server->chain}});
}

Result<Response> GetHistory(const ra::Context& context, const Request& request) {
  const std::int64_t after = ANS_TRY(request.QueryInt("cursor", 0, INT64_MAX, 0));
  const std::int64_t limit = ANS_TRY(PageLimit(context, request));
  const std::string id = ANS_TRY(Addressed(context, request)).id;
  return context.database.Read([&](db::Tx& tx) -> Result<Response> {
    return http::JsonResponse(HistoryView(tx, id, after, limit));
  });
}

Result<Response> PostIdentityCsr(const ra::Context& context, const Request& request) {
  const ra::Registration registration = ANS_TRY(Addressed(context, request));
  const Json json = ANS_TRY(request.JsonBody());
  const Fields body = ANS_TRY(Fields::Of(json));
  ANS_TRY(body.Only({"identity_certificate_csr"}));
  ANS_TRY(body.String("identity_certificate_csr"));
  const ra::Material material = ANS_TRY(ReadMaterial(context, registration.host, body));
  ANS_TRY(ra::AddIdentityCsr(context, CallerOf(request), registration, material.identity_csr));
  return Show(context, registration.id, 202);
}

// A route that applies an operation to the registration in its path, and shows the result.
template <Status (*kOperation)(const ra::Context&, const ra::Caller&, const ra::Registration&),
          int kCode>
Result<Response> Apply(const ra::Context& context, const Request& request) {
  const ra::Registration registration = ANS_TRY(Addressed(context, request));
  ANS_TRY(kOperation(context, CallerOf(request), registration));
  return Show(context, registration.id, kCode);
}

Result<Response> PostRenew(const ra::Context& context, const Request& request) {
  const Json json = ANS_TRY(request.JsonBody());
  const Fields body = ANS_TRY(Fields::Of(json));
  ANS_TRY(body.Only({"request_type", "ans_name", "identity_certificate_csr",
                     "server_certificate_csr", "server_certificate"}));
  const ra::Registration registration = ANS_TRY(Named(context, request, body));
  const ra::Material material = ANS_TRY(ReadMaterial(context, registration.host, body));
  if (material == ra::Material()) {
    return Invalid(
        "body: needs identity_certificate_csr, server_certificate_csr or server_certificate");
  }
  const auto key = ANS_TRY(IdempotencyKey(request));
  ANS_TRY(ra::Renew(context, CallerOf(request), registration, material, key));
  return Show(context, registration.id, 202);
}

Result<Response> PostRevoke(const ra::Context& context, const Request& request) {
  const Json json = ANS_TRY(request.JsonBody());
  const Fields body = ANS_TRY(Fields::Of(json));
  ANS_TRY(body.Only(
      {"request_type", "ans_name", "reason_code", "reason_description", "compromised_keys"}));
  if (ANS_TRY(body.String("request_type", "agent_revocation")) != "agent_revocation") {
    return body.Refuse("request_type", "must be agent_revocation");
  }
  const ra::Cause cause = ANS_TRY(ReadReason(body));
  const ra::KeyKinds kinds = ANS_TRY(ReadCompromisedKeys(body, cause));
  const ra::Registration registration = ANS_TRY(Named(context, request, body));
  ra::Caller caller = CallerOf(request);
  if (caller.provider_id) {
    const auto signature = request.headers.Get("X-Signature");
    if (!signature) {
      return Fail(ErrorKind::kUnauthenticated, "SIGNATURE_REQUIRED",
                  "X-Signature: is required: a detached JWS over the body's JCS form");
    }
    caller.credential +=
        ", signed by " + ANS_TRY(In("X-Signature", ra::CheckRevocationSignature(
                                                       context, registration, *signature, json)));
  }
  const ra::Compromise compromise =
      ANS_TRY(ra::Revoke(context, caller, registration, cause, kinds));
  if (cause.code != ra::kKeyCompromise) return Show(context, registration.id);
  return Show(context, registration.id, 200,
              {{"compromised_keys", CompromisedKeysView(compromise)},
               {"affected", AffectedView(compromise)}});
}

}  // namespace

Result<std::int64_t> PageLimit(const ra::Context& context, const Request& request) {
  const std::int64_t most = context.options.max_page;
  return request.QueryInt("limit", 1, most, std::min<std::int64_t>(100, most));
}

Result<std::string> ReadRemark(const Fields& body, std::string_view key) {
  std::string text = ANS_TRY(body.String(key, ""));
  if (text.size() <= kMaxTextBytes) return text;
  return body.Refuse(key, fmt::format("longer than the limit of {} bytes", kMaxTextBytes));
}

Result<ra::Cause> ReadReason(const Fields& body) {
  ra::Cause cause{
      .code = ANS_TRY(In("reason_code", ra::ParseReasonCode(ANS_TRY(body.String("reason_code")))))};
  cause.message = ANS_TRY(ReadRemark(body, "reason_description"));
  return cause;
}

void AddRegistrationRoutes(const http::Router& api, const ra::Context& context,
                           Authenticator& auth) {
  http::Router providers = api.Guarded(auth.Providers());
  providers.Post("/register", With(context, PostRegister));
  providers.Post("/renew", With(context, PostRenew));
  providers.Post("/registrations/{id}/identity-csr", With(context, PostIdentityCsr));
  providers.Post("/registrations/{id}/accept-bronze", With(context, Apply<ra::AcceptBronze, 202>));

  // An operator can see and stop anyone's agents, but cannot get certificates in their name.
  http::Router anyone = api.Guarded(auth.Anyone());
  anyone.Post("/revoke", With(context, PostRevoke));
  anyone.Get("/registrations", With(context, GetRegistrations));
  anyone.Get("/registrations/{id}", With(context, GetRegistration));
  anyone.Get("/registrations/{id}/certificates", With(context, GetCertificates));
  anyone.Get("/registrations/{id}/history", With(context, GetHistory));
  anyone.Post("/registrations/{id}/check", With(context, Apply<ra::CheckNow, 202>));
  anyone.Delete("/registrations/{id}", With(context, Apply<ra::Cancel, 200>));
  anyone.Delete("/registrations/{id}/renewal", With(context, Apply<ra::CancelRenewal, 200>));
}

}  // namespace ans::api
