#include <nlohmann/json.hpp>

#include "api/official/dialect.h"
#include "base/random.h"
#include "base/text/strings.h"
#include "certs/chain.h"
#include "ra/model/records.h"

namespace ans::api::official {
namespace {

using http::Request;
using http::Response;
using enum ra::CertificateKind;

// One order can hold a CSR of each kind. The identity CSR has the order's id, and the server CSR
// that id with its last bit flipped, so this also leads back.
std::string CsrId(std::string order_id, ra::CertificateKind kind) {
  constexpr std::string_view kDigits = "0123456789abcdef";
  if (kind == kServer) order_id.back() = kDigits[kDigits.find(order_id.back()) ^ 1U];
  return order_id;
}

Result<Json> CertificateView(const ra::HeldCertificate& held) {
  const certs::Chain chain = ANS_TRY(certs::ParseChain(held.chain));
  Json view{{"csrId", CsrId(held.order_id, held.kind)},
            {"certificatePEM", chain[0].pem()},
            {"certificateSubject", chain[0].subject()},
            {"certificateIssuer", chain[0].issuer()},
            {"certificateSerialNumber", held.serial},
            {"certificatePublicKeyAlgorithm", KeyTypeName(chain[0].public_key().type())},
            {"certificateValidFrom", FormatTime(held.not_before)},
            {"certificateValidTo", FormatTime(held.not_after)}};
  if (chain.size() > 1) view["chainPEM"] = certs::ChainPem({chain.begin() + 1, chain.end()});
  return view;
}

// Those that have been sealed, newest first.
template <ra::CertificateKind kKind>
Result<Response> GetCertificates(const ra::Context& context, const Request& request) {
  const ra::Registration registration = ANS_TRY(Addressed(context, request));
  Json list = Json::array();
  for (const ra::HeldCertificate& held : registration.certificates) {
    if (held.kind != kKind || !held.delivered) continue;
    list.insert(list.begin(), ANS_TRY(CertificateView(held)));
  }
  return http::JsonResponse(list);
}

Result<ra::RegistrationStatus> StartRenewal(const ra::Context& context, const Request& request,
                                            const ra::Registration& which,
                                            const ra::Material& material) {
  ANS_TRY(ra::RenewOne(context, CallerOf(request), which, material));
  return ra::AwaitStatus(context, which.id, kPatience);
}

template <ra::CertificateKind kKind>
Result<Response> PostCsr(const ra::Context& context, const Request& request) {
  const ra::Registration registration = ANS_TRY(Addressed(context, request));
  const Json json = ANS_TRY(request.JsonBody());
  const ra::Given csr{"csrPEM", ANS_TRY(ANS_TRY(Fields::Of(json)).String("csrPEM"))};
  if (csr.text.empty()) return Invalid("csrPEM: is empty");
  const ra::Material material =
      ANS_TRY(ra::CheckMaterial(context, registration.host, kKind == kIdentity ? csr : ra::Given(),
                                kKind == kServer ? csr : ra::Given(), {}));
  const ra::RegistrationStatus status =
      ANS_TRY(StartRenewal(context, request, registration, material));
  std::string message = "The CSR was accepted";
  if (status.registration.waiting.what == ra::kWaitChallenge) {
    message += ". Publish these TXT records, then call verify-acme:";
    for (const dns::Record& record : status.order.challenges) message += " " + ZoneLine(record);
  }
  return http::JsonResponse({{"csrId", CsrId(status.order.id, kKind)}, {"message", message}}, 202);
}

// The order that carries the CSR now: its own, or the one that took it along.
std::optional<ra::Order> OrderOfCsr(db::Tx& tx, const std::string& registration_id,
                                    const std::string& csr_id, ra::CertificateKind kind) {
  const auto row = tx.Find(
      "SELECT n.id FROM ra_orders o JOIN ra_orders n USING (registration_id) "
      "WHERE registration_id = $1 AND o.id = $2 AND (n.id = o.id OR o.failure_code = 'REPLACED') "
      "AND CASE WHEN $3 THEN n.identity_csr = o.identity_csr AND o.identity_csr <> '' "
      "ELSE n.server_csr = o.server_csr AND o.server_csr <> '' END "
      "ORDER BY n.position DESC LIMIT 1",
      {registration_id, CsrId(csr_id, kind), kind == kIdentity});
  if (!row) return std::nullopt;
  return ra::LoadOrder(tx, (*row)[0].text());
}

Json CsrOutcome(const ra::Registration& registration, const ra::Order& order,
                ra::CertificateKind kind) {
  const auto rejected = [](const ra::Cause& cause) -> Json {
    return {{"status", "REJECTED"}, {"failureReason", cause.code + ": " + cause.message}};
  };
  for (const ra::HeldCertificate& held : registration.certificates) {
    if (held.order_id != order.id || held.kind != kind) continue;
    // Signed only once it can be fetched.
    if (held.delivered) return {{"status", "SIGNED"}};
    // An identity that went ahead of the server certificate is sealed whatever becomes of that.
    if (registration.live() && held.role == ra::Role::kCurrent) return {{"status", "PENDING"}};
    // The order was read after the registration, so it may be done with a certificate still next.
    const bool replaced = held.role == ra::Role::kPrevious || held.role == ra::Role::kRetired;
    if (registration.live() && order.stage == ra::Stage::kDone && replaced) {
      return rejected(
          {"REPLACED", "a later renewal replaced its certificate before it was sealed"});
    }
  }
  const bool ended = !registration.pending() && !registration.live();
  if (order.stage != ra::Stage::kFailed && !ended) return {{"status", "PENDING"}};
  return rejected(order.failure.code.empty() ? registration.cause : order.failure);
}

Result<Response> GetCsrStatus(const ra::Context& context, const Request& request) {
  const ra::Registration registration = ANS_TRY(Addressed(context, request));
  const std::string csr_id = Lower(request.Param("csr"));
  const Time updated_at = ANS_TRY(UpdatedAt(context, registration.id));
  return context.database.Read([&](db::Tx& tx) -> Result<Response> {
    for (const ra::CertificateKind kind : {kIdentity, kServer}) {
      const auto order =
          IsUuid(csr_id) ? OrderOfCsr(tx, registration.id, csr_id, kind) : std::nullopt;
      if (!order) continue;
      Json view = CsrOutcome(registration, *order, kind);
      view.update({{"csrId", csr_id},
                   {"type", Upper(ra::KindName(kind))},
                   {"submittedAt", FormatTime(order->created_at)},
                   {"updatedAt", FormatTime(updated_at)}});
      return http::JsonResponse(view);
    }
    return NotFound("the agent has no CSR " + Quote(csr_id));
  });
}

Result<Json> RenewalView(const ra::Context& context, const Request& request,
                         const ra::RegistrationStatus& status) {
  const ra::Order& order = status.order;
  const bool by_csr = !order.material.server_csr.empty();
  if (!order.renewal || (!by_csr && order.material.server_chain.empty())) {
    return NotFound("the server certificate is not being renewed");
  }
  Json view{{"renewalType", by_csr ? "SERVER_CSR" : "SERVER_BYOC"},
            {"status", "ISSUING_CERTIFICATE"},
            {"expiresAt", Deadline(context, order)},
            {"nextStep", NextStep(status, PathOf(request, status.registration.id))}};
  if (by_csr) view["csrId"] = CsrId(order.id, kServer);
  if (order.stage == ra::Stage::kProving) {
    const Json challenges = Challenges(context, status);
    view["status"] = "PENDING_VALIDATION";
    view["challenges"] = {{"dns01", challenges[0]}, {"all", challenges}};
  }
  if (order.stage == ra::Stage::kDone) view["status"] = "COMPLETED";
  if (order.stage == ra::Stage::kFailed) {
    view["status"] = "FAILED";
    view["failureReason"] = order.failure.message;
  }
  for (const ra::HeldCertificate& held : status.registration.certificates) {
    if (held.kind != kServer || held.order_id != order.id) continue;
    view["tlsaDnsRecord"] =
        RecordView(ra::TlsaRecords(context.options, status.registration, held).at(1), true);
  }
  return view;
}

// Only the GET of a renewal has a status for one that failed.
Status CheckNotFailed(const Json& view, const ra::Order& order) {
  if (view["status"] != "FAILED") return {};
  return Fail(ErrorKind::kInvalid, order.failure.code, order.failure.message);
}

Result<Response> PostRenewal(const ra::Context& context, const Request& request) {
  const ra::Registration registration = ANS_TRY(Addressed(context, request));
  const Json json = ANS_TRY(request.JsonBody());
  const ra::Material material =
      ANS_TRY(ReadMaterial(context, registration.host, {}, ANS_TRY(Fields::Of(json))));
  if (material == ra::Material())
    return Invalid("body: needs serverCsrPEM or serverCertificatePEM");
  const ra::RegistrationStatus status =
      ANS_TRY(StartRenewal(context, request, registration, material));
  Json view = ANS_TRY(RenewalView(context, request, status));
  ANS_TRY(CheckNotFailed(view, status.order));
  // This answer has no status for one that is done already: the client's next call finds that out.
  if (view["status"] == "COMPLETED") view["status"] = "ISSUING_CERTIFICATE";
  return http::JsonResponse(view, 202);
}

Result<Response> GetRenewal(const ra::Context& context, const Request& request) {
  const std::string id = ANS_TRY(Addressed(context, request)).id;
  return http::JsonResponse(
      ANS_TRY(RenewalView(context, request, ANS_TRY(ra::LoadStatus(context, id)))));
}

Result<Response> DeleteRenewal(const ra::Context& context, const Request& request) {
  const ra::Registration registration = ANS_TRY(Addressed(context, request));
  const Status cancelled = ra::CancelRenewal(context, CallerOf(request), registration);
  if (cancelled) return Response{.status = 204};
  if (cancelled.error().kind != ErrorKind::kConflict) return Failure(cancelled.error());
  const ra::Order order = ANS_TRY(ra::LoadStatus(context, registration.id)).order;
  if (!order.renewal || order.stage == ra::Stage::kFailed) {
    return NotFound("no renewal is under way");
  }
  return Fail(ErrorKind::kInvalid, "RENEWAL_ALREADY_COMPLETED",
              "the renewal has finished, so it cannot be cancelled");
}

Result<Response> PostRenewalVerify(const ra::Context& context, const Request& request) {
  const ra::RegistrationStatus status =
      ANS_TRY(Advance(context, request, ANS_TRY(Addressed(context, request)).id));
  ANS_TRY(CheckProved(status));
  Json view = ANS_TRY(RenewalView(context, request, status));
  ANS_TRY(CheckNotFailed(view, status.order));
  if (view["status"] == "COMPLETED") return http::JsonResponse(view);
  view["status"] = "ISSUING_CERTIFICATE";
  return http::JsonResponse(view, 202);
}

}  // namespace

void AddCertificateRoutes(http::Router providers, http::Router anyone, const std::string& agent,
                          const ra::Context& context) {
  const std::string identity = agent + "/certificates/identity";
  const std::string server = agent + "/certificates/server";
  anyone.Get(identity, With(context, GetCertificates<kIdentity>));
  anyone.Get(server, With(context, GetCertificates<kServer>));
  providers.Post(identity, With(context, PostCsr<kIdentity>));
  providers.Post(server, With(context, PostCsr<kServer>));
  anyone.Get(agent + "/csrs/{csr}/status", With(context, GetCsrStatus));
  providers.Post(server + "/renewal", With(context, PostRenewal));
  anyone.Get(server + "/renewal", With(context, GetRenewal));
  anyone.Delete(server + "/renewal", With(context, DeleteRenewal));
  anyone.Post(server + "/renewal/verify-acme", With(context, PostRenewalVerify));
}

}  // namespace ans::api::official
