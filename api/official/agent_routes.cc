#include <algorithm>
#include <array>
#include <nlohmann/json.hpp>

#include "api/official/dialect.h"
#include "api/official/routes.h"
#include "api/revocation.h"
#include "base/random.h"
#include "base/text/strings.h"
#include "dns/agent_records.h"
#include "dns/zones.h"
#include "ra/lifecycle/transaction.h"
#include "ra/model/reasons.h"
#include "ra/providers/grants.h"
#include "ra/providers/providers.h"

namespace ans::api::official {
namespace {

using http::Request;
using http::Response;

Status CheckUnderWayOrLive(const ra::Registration& registration) {
  if (registration.state == ra::State::kFailed) {
    return Fail(ErrorKind::kInvalid, registration.cause.code, registration.cause.message);
  }
  if (registration.pending() || registration.live()) return {};
  return ra::WrongState(registration, "verify");
}

Result<Response> PostRegister(const ra::Context& context, const Request& request) {
  const ra::Caller caller = CallerOf(request);
  const Json json = ANS_TRY(request.JsonBody());
  const ra::Application application =
      ANS_TRY(ReadApplication(context, caller.provider_id.value_or(""), ANS_TRY(Fields::Of(json)),
                              request.path.starts_with(kV2)));
  const dns::Name name = ANS_TRY(application.host.Child(dns::kChallengePrefix));
  const bool granted = ANS_TRY(context.database.Read([&](db::Tx& tx) -> Result<bool> {
    return ra::Grants(tx, context.zones, std::vector{name}).MayWrite(application.provider_id, name);
  }));
  const std::string id = ANS_TRY(ra::Register(context, caller, application));
  // An owner who publishes the challenges needs the CA's in this answer.
  const ra::RegistrationStatus status =
      ANS_TRY(ra::AwaitStatus(context, id, granted ? 0s : kPatience));
  ANS_TRY(CheckUnderWayOrLive(status.registration));
  const std::string path = PathOf(request, id);
  return http::JsonResponse(PendingView(context, status, path), 202).With("Location", path);
}

Result<Response> GetAgent(const ra::Context& context, const Request& request) {
  const ra::RegistrationStatus status =
      ANS_TRY(ra::LoadStatus(context, ANS_TRY(Addressed(context, request)).id));
  const std::string path = PathOf(request, status.registration.id);
  Json view = AgentView(context, status.registration, path);
  Json pending = PendingView(context, status, path);
  view["dnsRecords"] = pending["dnsRecords"];
  if (status.registration.pending()) view["registrationPending"] = std::move(pending);
  if (status.order.renewal && status.order.stage == ra::Stage::kDone) {
    view["lastRenewalTimestamp"] = FormatTime(status.order.created_at);
  }
  return http::JsonResponse(view);
}

Result<Response> GetChallenge(const ra::Context& context, const Request& request) {
  const ra::RegistrationStatus status =
      ANS_TRY(ra::LoadStatus(context, ANS_TRY(Addressed(context, request)).id));
  return http::JsonResponse({{"status", LifecycleStatus(status.registration.state)},
                             {"challenges", Challenges(context, status)},
                             {"createdAt", FormatTime(status.order.created_at)},
                             {"expiresAt", Deadline(context, status.order)}});
}

Result<Response> ShowProgress(const ra::Context& context, const ra::Registration& registration) {
  constexpr std::array kPhases{"DOMAIN_VALIDATION", "CERTIFICATE_ISSUANCE", "DNS_PROVISIONING",
                               "COMPLETED"};
  std::size_t done = registration.pending() ? 2 : 3;
  if (registration.state == ra::State::kPendingValidation) done = 0;
  if (registration.state == ra::State::kPendingCerts) done = 1;
  const Time updated_at = ANS_TRY(UpdatedAt(context, registration.id));
  Json view{{"status", LifecycleStatus(registration.state)},
            {"phase", kPhases.at(done)},
            {"completedSteps", std::vector<std::string>(kPhases.begin(), kPhases.begin() + done)},
            {"pendingSteps", std::vector<std::string>(kPhases.begin() + done, kPhases.end() - 1)},
            {"createdAt", FormatTime(registration.created_at)},
            {"updatedAt", FormatTime(updated_at)}};
  if (registration.pending() && registration.due_at) {
    view["expiresAt"] = FormatTime(*registration.due_at);
  }
  return http::JsonResponse(view, 202);
}

Response RecordsNotSeen(const ra::Context& context, const ra::RegistrationStatus& status) {
  std::vector<dns::Record> required;
  for (const ra::ListedRecord& listed : status.records) {
    if (listed.required && !listed.managed) required.push_back(listed.record);
  }
  Json body{{"status", "ERROR"},
            {"code", "DNS_RECORDS_MISSING"},
            {"message", status.registration.waiting.detail},
            {"missingRecords", Json::array()},
            {"incorrectRecords", Json::array()}};
  for (const dns::Sighting& sighting : context.zones.authority().Await(required, 0s)) {
    if (sighting.presence == dns::Presence::kServed) continue;
    const Json record = RecordView(sighting.record, true);
    if (sighting.found.empty()) {
      body["missingRecords"].push_back(record);
    } else {
      body["incorrectRecords"].push_back({{"record", record},
                                          {"expected", sighting.record.value},
                                          {"found", Join(sighting.found, ", ")}});
    }
  }
  return http::JsonResponse(body, 422);
}

// The registry goes on by itself, so both steps only wait for it and say what it lacks.
template <bool kNeedsRecords>
Result<Response> PostVerify(const ra::Context& context, const Request& request) {
  const ra::RegistrationStatus status =
      ANS_TRY(Advance(context, request, ANS_TRY(Addressed(context, request)).id));
  ANS_TRY(CheckUnderWayOrLive(status.registration));
  ANS_TRY(CheckProved(status));
  if (kNeedsRecords && status.registration.waiting.what == ra::kWaitRecords) {
    return RecordsNotSeen(context, status);
  }
  return ShowProgress(context, status.registration);
}

Result<ra::Cause> ReadCause(const Fields& body) {
  std::string reason = Upper(ANS_TRY(body.String("reason")));
  // A revocation is for good, so the CRL must not call it a hold.
  if (reason == "CERTIFICATE_HOLD" || reason == "EXPIRED_CERT") reason = "CESSATION_OF_OPERATION";
  ra::Cause cause{.code = ANS_TRY(In("reason", ra::ParseReasonCode(reason)))};
  cause.message = ANS_TRY(ReadRemark(body, "comments"));
  return cause;
}

// The caller as the history names them. The official clients cannot sign.
Result<std::string> Revoker(const ra::Context& context, const Request& request,
                            const ra::Registration& registration, const Json& body) {
  if (const auto signature = request.headers.Get("X-Signature")) {
    // The path is not signed, and one key may speak for several agents.
    const Fields fields = ANS_TRY(Fields::Of(body));
    if (!EqualsIgnoreCase(ANS_TRY(fields.String("agentId", "")), registration.id)) {
      return fields.Refuse("agentId",
                           "a signed revocation must name its agent, " + registration.id);
    }
    return request.caller + ", signed by " +
           ANS_TRY(In("X-Signature",
                      ra::CheckRevocationSignature(context, registration, *signature, body)));
  }
  const ra::Provider provider = ANS_TRY(context.database.Read(
      [&](db::Tx& tx) { return ra::LoadProvider(tx, registration.provider_id); }));
  if (!provider.signed_revocations || !CallerOf(request).provider_id) return request.caller;
  return Fail(ErrorKind::kForbidden, "SIGNATURE_REQUIRED",
              "X-Signature: this provider's revocations must be signed; use ansctl revoke");
}

Result<Response> PostRevoke(const ra::Context& context, const Request& request) {
  const ra::Registration which = ANS_TRY(Addressed(context, request));
  const Json json = ANS_TRY(request.JsonBody());
  const Fields body = ANS_TRY(Fields::Of(json));
  const ra::Cause cause = ANS_TRY(ReadCause(body));
  // This dialect ignores unknown members, and a narrowing that is missed cannot be taken back.
  const ra::KeyKinds kinds = ANS_TRY(ReadCompromisedKeys(
      body, cause, body.Has("compromised_keys") ? "compromised_keys" : "compromisedKeys"));
  const std::string caller = ANS_TRY(Revoker(context, request, which, json));
  const ra::Compromise compromise = ANS_TRY(ra::EndRegistration(
      context, caller, which, cause, kinds,
      [&](ra::Transaction& change, ra::Registration& registration) -> Status {
        if (registration.state == ra::State::kFailed || registration.state == ra::State::kExpired) {
          return ra::WrongState(registration, "revoke");
        }
        return ra::Terminate(change, registration, cause);
      }));
  const ra::RegistrationStatus status = ANS_TRY(ra::LoadStatus(context, which.id));
  const db::Rows revoked = ANS_TRY(context.database.Query(
      "SELECT min(at) FROM ra_history WHERE registration_id = $1 AND to_state = 'REVOKED'",
      {which.id}));
  // A repeat keeps the first reason, unless that is one which not every client can read.
  const ca::Reason kept = ra::CrlReason(status.registration.cause.code);
  const bool echo = kept == ra::CrlReason(cause.code) || kept == ca::Reason::kUnspecified ||
                    kept == ca::Reason::kCaCompromise;
  Json view{
      {"agentId", which.id},
      {"ansName", which.short_name()},
      {"status", status.registration.pending() ? "REVOKED" : Name(status.registration.state)},
      {"revokedAt", FormatTime(revoked[0][0].optional_time().value_or(context.clock.Now()))},
      {"reason", echo ? Upper(json["reason"].get<std::string>()) : std::string(ReasonName(kept))},
      {"links", Links(context, status.registration, PathOf(request, which.id))},
      {"dnsRecordsToRemove", Json::array()}};
  for (const dns::Record& record : status.records_to_remove) {
    view["dnsRecordsToRemove"].push_back(RecordView(record, true));
  }
  for (const Json& other : AffectedView(compromise)) {
    view["affectedAgents"].push_back({{"agentId", other["registration_id"]},
                                      {"ansName", other["ans_name"]},
                                      {"effect", other["effect"]}});
  }
  return http::JsonResponse(view);
}

}  // namespace

Result<ra::Registration> Addressed(const ra::Context& context, const Request& request) {
  const std::string& id = request.Param("id");
  auto found = ra::Find(context, CallerOf(request), id);
  if (!found && found.error().kind == ErrorKind::kNotFound && request.method != "GET" &&
      IsUuid(id) && ra::Find(context, ra::Caller(), id)) {
    return Forbidden("the agent " + id + " is another provider's");
  }
  return found;
}

Result<ra::RegistrationStatus> Advance(const ra::Context& context, const Request& request,
                                       const std::string& id) {
  ra::RegistrationStatus status = ANS_TRY(ra::AwaitStatus(context, id, kPatience));
  if (!status.registration.waiting.needs_owner()) return status;
  ANS_TRY(ra::CheckNow(context, CallerOf(request), status.registration));
  return ra::AwaitStatus(context, id, kPatience);
}

Status CheckProved(const ra::RegistrationStatus& status) {
  const ra::Waiting& waiting = status.registration.waiting;
  if (waiting.what != ra::kWaitChallenge) return {};
  // The list may have grown since the caller saw it: the CA's challenge can follow ours.
  std::string message =
      "publish the TXT record of every challenge: " + waiting.detail + ". They are:";
  for (const dns::Record& record : status.order.challenges) message += " " + ZoneLine(record);
  return Fail(ErrorKind::kInvalid, "ACME_CHALLENGE_MISSING", message);
}

Result<Time> UpdatedAt(const ra::Context& context, const std::string& id) {
  const db::Rows rows = ANS_TRY(
      context.database.Query("SELECT max(at) FROM ra_history WHERE registration_id = $1", {id}));
  return rows[0][0].time();
}

void AddApiRoutes(const http::Router& api, const ra::Context& context, Authenticator& auth,
                  const http::Guard& strangers) {
  const http::Router open = api.WithErrors(ErrorBody);
  http::Router providers = open.Guarded(auth.Providers());
  http::Router anyone = open.Guarded(auth.Anyone());
  providers.Post(std::string(kV1) + "/register", With(context, PostRegister));
  providers.Post(kV2, With(context, PostRegister));
  for (const char* lane : {kV1, kV2}) {
    const std::string agent = std::string(lane) + "/{id}";
    anyone.Get(agent, With(context, GetAgent));
    anyone.Get(agent + "/challenge", With(context, GetChallenge));
    anyone.Post(agent + "/verify-acme", With(context, PostVerify<false>));
    anyone.Post(agent + "/verify-dns", With(context, PostVerify<true>));
    anyone.Post(agent + "/revoke", With(context, PostRevoke));
    AddCertificateRoutes(providers, anyone, agent, context);
    AddCatalogRoutes(anyone, agent, context);
  }
  AddDiscoveryRoutes(open.Guarded(strangers), anyone, context);
}

}  // namespace ans::api::official
