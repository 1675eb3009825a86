#include "api/native/views.h"

#include <algorithm>
#include <nlohmann/json.hpp>

#include "base/digest.h"
#include "base/steady_clock.h"
#include "ra/model/stored.h"
#include "ra/model/usage.h"

namespace ans::api {
namespace {

Json CauseView(const ra::Cause& cause) {
  return {{"code", cause.code}, {"message", cause.message}};
}

Json RecordView(const dns::Record& record, bool managed) {
  Json view = ra::RecordsToJson({record})[0];
  view["managed_by"] = managed ? "registry" : "owner";
  view["zone_line"] = dns::ZoneLine(record);
  return view;
}

Json OfferView(const ra::DnsHostOffer& offer) {
  Json view{{"dns_host", offer.dns_host},
            {"domain", offer.domain},
            {"consented", offer.consented},
            {"cannot_hold", {"TLSA", "HTTPS", "SVCB"}}};
  if (!offer.apply_url.empty()) view["apply_url"] = offer.apply_url;
  if (!offer.consent_url.empty()) view["consent_url"] = offer.consent_url;
  return view;
}

Json CertificateView(const ra::Context& context, const ra::Registration& registration,
                     const ra::HeldCertificate& certificate) {
  const Time now = context.clock.Now();
  Json view{{"serial", certificate.serial},
            {"fingerprint", FormatDigest(certificate.fingerprint)},
            {"spki_sha256", FormatDigest(Sha256(certificate.spki))},
            {"not_before", FormatTime(certificate.not_before)},
            {"not_after", FormatTime(certificate.not_after)}};
  if (registration.state == ra::State::kActive) {
    // One that we issued while our clock was ahead is not valid yet, and must be replaced.
    const bool early = certificate.kind == ra::CertificateKind::kIdentity &&
                       DatedAhead(certificate.not_before, now);
    const Time renew_after = early ? now : certificate.renew_after;
    view["renew_after"] = FormatTime(renew_after);
    view["renewal_due"] = renew_after <= now;
  }
  if (registration.state == ra::State::kActive && ra::IsOfFormerCa(context.acme, certificate)) {
    view["renew_after"] = FormatTime(certificate.not_before);
    view["renewal_due"] = true;
  }
  if (certificate.compromised_at) {
    view["key_compromised"] = true;
    if (registration.live()) {
      view["renew_after"] = FormatTime(*certificate.compromised_at);
      view["renewal_due"] = true;
    }
  }
  for (const ra::HeldCertificate& old : registration.certificates) {
    if (!registration.live() || old.kind != certificate.kind || old.role != ra::Role::kPrevious)
      continue;
    view["replaced"].push_back(
        {{"serial", old.serial},
         {"fingerprint", FormatDigest(old.fingerprint)},
         {"good_until", FormatTime(std::min(old.good_until.value_or(now), old.not_after))}});
  }
  return view;
}

void AddDocuments(const ra::Profile& profile, Json& view) {
  for (const std::string& note : profile.notes) view["notes"].push_back(note);
  if (profile.card_hash.empty()) return;
  view["agent_card_url"] = profile.card_url;
  view["capabilities_hash"] = profile.card_hash;
  if (!profile.unsigned_card_hash.empty()) {
    view["capabilities_hash_without_signatures"] = profile.unsigned_card_hash;
  }
  for (const ra::Schema& schema : profile.schemas) view["schema_urls"].push_back(schema.url);
}

}  // namespace

Json SummaryView(const ra::Context& context, const ra::Registration& registration) {
  Json view{{"registration_id", registration.id},
            {"ans_name", registration.ans_name},
            {"short_name", registration.short_name()},
            {"fqdn", registration.host.text()},
            {"version", registration.version.text()},
            {"release_channel", registration.profile.channel},
            {"provider_id", registration.provider_id},
            {"state", Name(registration.state)},
            {"revision", registration.revision},
            {"created_at", FormatTime(registration.created_at)},
            {"needs_owner", registration.waiting.needs_owner()}};
  if (registration.log_id) {
    view["log_id"] = *registration.log_id;
    view["badge_url"] = context.options.public_url + "/registration/" + registration.id;
  }
  if (registration.accepts_bronze) view["accept_bronze"] = true;
  if (registration.due_at) view["state_ends_at"] = FormatTime(*registration.due_at);
  if (!registration.waiting.what.empty()) {
    view["waiting_for"] = registration.waiting.what;
    view["waiting_detail"] = registration.waiting.detail;
  }
  if (!registration.cause.code.empty()) {
    view[registration.state == ra::State::kFailed ? "failure" : "reason"] =
        CauseView(registration.cause);
  }
  for (const ra::CertificateKind kind :
       {ra::CertificateKind::kIdentity, ra::CertificateKind::kServer}) {
    if (const ra::HeldCertificate* certificate = registration.Delivered(kind)) {
      view["certificates"][ra::KindName(kind)] =
          CertificateView(context, registration, *certificate);
    }
  }
  return view;
}

Json StatusView(const ra::Context& context, const ra::RegistrationStatus& status) {
  Json view = SummaryView(context, status.registration);
  if (const auto until = status.order.limited_until;
      status.order.open() && until > context.clock.Now()) {
    view["waiting_until"] = FormatTime(*until);
  }
  view["dns_records"] = view["dns_records_to_remove"] = Json::array();
  for (const auto& [record, managed, required, seen] : status.records) {
    Json item = RecordView(record, managed);
    item["required"] = required;
    item["seen"] = seen;
    view["dns_records"].push_back(std::move(item));
  }
  for (const dns::Record& record : status.records_to_remove) {
    view["dns_records_to_remove"].push_back(RecordView(record, false));
  }
  if (status.registration.findings.host_is_alias) {
    view["notes"].push_back("The HTTPS record is skipped, because the host is a CNAME.");
  }
  for (const std::string& note : status.notes) view["notes"].push_back(note);
  AddDocuments(status.registration.profile, view);
  if (status.offer) view["domain_connect"] = OfferView(*status.offer);
  if (status.registration.live() &&
      status.registration.Current(ra::CertificateKind::kServer)->compromised_at) {
    view["notes"].push_back(
        "The server key was revoked as compromised. The agent does not verify until its server "
        "certificate is renewed with a new key.");
  }
  if (const ra::Order& order = status.order; order.renewal) {
    // An identity that went ahead of the server certificate is sealed whatever becomes of that.
    const ra::HeldCertificate* identity = ra::IdentityFrom(status.registration, order);
    const bool sealing = identity != nullptr && !identity->delivered && status.registration.live();
    const bool failed = order.stage == ra::Stage::kFailed && !sealing;
    const char* state = order.stage == ra::Stage::kDone ? "DONE" : "PENDING";
    view["renewal"] = {{"renewal_id", order.id}, {"state", failed ? "FAILED" : state}};
    if (identity != nullptr && identity->delivered) view["renewal"]["identity_renewed"] = true;
    if (failed) view["renewal"]["failure"] = CauseView(order.failure);
  }
  return view;
}

Json HistoryView(db::Tx& tx, const std::string& registration_id, std::int64_t after,
                 std::int64_t limit) {
  Json view{{"history", Json::array()}, {"next_cursor", nullptr}};
  for (const db::Row& row : tx.Query("SELECT * FROM ra_history WHERE registration_id = $1 AND "
                                     "position > $2 ORDER BY position LIMIT $3",
                                     {registration_id, after, limit + 1})) {
    if (std::ssize(view["history"]) == limit) {
      view["next_cursor"] = view["history"].back()["cursor"];
      break;
    }
    view["history"].push_back({{"cursor", row["position"].text()},
                               {"at", FormatTime(row["at"].time())},
                               {"event", row["event"].text()},
                               {"from_state", row["from_state"].text()},
                               {"state", row["to_state"].text()},
                               {"ra_id", row["ra_id"].text()},
                               {"caller", row["caller"].text()},
                               {"detail", row["detail"].text()}});
  }
  return view;
}

}  // namespace ans::api
