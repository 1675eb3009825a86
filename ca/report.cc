#include "ca/report.h"

#include <fmt/format.h>

#include <chrono>
#include <map>
#include <nlohmann/json.hpp>
#include <utility>

#include "base/digest.h"
#include "base/telemetry/metrics.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "ca/issuance.h"
#include "ca/rotation/plan.h"
#include "ca/status/documents.h"
#include "ca/x509/profile.h"
#include "certs/pem.h"

namespace ans::ca {
namespace {

constexpr metrics::Metric kCrlAge{"ans_ca_crl_age_seconds",
                                  "Age of the issuer's newest CRL; 0 once nothing depends on it."};
constexpr metrics::Metric kBundleAge{"ans_ca_bundle_age_seconds", "Age of the trust bundle."};
constexpr metrics::Metric kIssuerExpiry{"ans_ca_issuer_expiry_timestamp_seconds",
                                        "When the issuer's certificate expires."};
constexpr metrics::Metric kIssuanceLeft{
    "ans_ca_issuance_remaining_seconds",
    "Time until the active issuer's chain expires; 0 if it cannot issue."};

using LiveCounts = std::map<std::string, std::int64_t>;

template <typename T>
Json OrNull(const std::optional<T>& value) {
  return value ? Json(*value) : Json();
}

Json TimeOrNull(std::optional<Time> time) { return time ? Json(FormatTime(*time)) : Json(); }

double Seconds(Duration duration) { return std::chrono::duration<double>(duration).count(); }

std::int64_t LiveUnder(const Hierarchy& hierarchy, const std::string& id, LiveCounts& live) {
  std::int64_t count = 0;
  for (const std::string& member : hierarchy.Family(id)) count += live[member];
  return count;
}

std::string_view Standing(const Hierarchy& hierarchy, const Issuer& issuer, Time now) {
  if (issuer.revoked_at) return "revoked";
  if (now >= hierarchy.Expiry(issuer.id)) return "expired";
  if (issuer.id == hierarchy.active_id) return "active";
  if (issuer.id == hierarchy.next_id) return "next";
  return hierarchy.Trusts(hierarchy.RootOf(issuer.id)) ? "trusted" : "retired";
}

Json IssuerJson(const Context& context, const Hierarchy& hierarchy, const Issuer& issuer) {
  const certs::Certificate& certificate = issuer.certificate;
  return {{"id", issuer.id},
          {"role", issuer.is_root() ? "root" : "intermediate"},
          {"status", Standing(hierarchy, issuer, context.clock.Now())},
          {"parent", OrNull(issuer.parent_id)},
          {"subject", certificate.subject()},
          {"serial", certificate.serial()},
          {"fingerprint", FormatDigest(certificate.fingerprint())},
          {"not_before", FormatTime(certificate.not_before())},
          {"not_after", FormatTime(certificate.not_after())},
          {"revoked_at", TimeOrNull(issuer.revoked_at)},
          {"key_id", OrNull(issuer.key_id)},
          {"cross_signed_by", OrNull(issuer.cross_issuer_id)},
          {"certificate_url", IssuerUrl(context.options, issuer.id)},
          {"crl_url", issuer.key_id ? Json(CrlUrl(context.options, issuer.id)) : Json()}};
}

std::string NextStep(const Hierarchy& hierarchy, const Options& options, LiveCounts& live,
                     Time now) {
  if (hierarchy.next_id) {
    const Time allowed = SwitchTime(hierarchy, options);
    if (now >= allowed) return "Run `ansctl admin ca rotate switch`.";
    return fmt::format(
        "Have peers update their trust bundle, and from {} run `ansctl admin ca rotate switch`.",
        FormatTime(allowed));
  }
  if (hierarchy.previous_id) {
    if (!hierarchy.CanSign(hierarchy.active_id, now) &&
        hierarchy.CanSign(*hierarchy.previous_id, now)) {
      return "Run `ansctl admin ca rotate abort`.";
    }
    const std::string& root_id = hierarchy.RootOf(*hierarchy.previous_id).id;
    const std::int64_t left = LiveUnder(hierarchy, root_id, live);
    if (left == 0 || root_id == hierarchy.RootOf(hierarchy.active_id).id) {
      return "Run `ansctl admin ca rotate finish`.";
    }
    return fmt::format(
        "Let the live certificates under root {} ({}) be renewed or expire, then run `ansctl admin "
        "ca rotate finish`.",
        root_id, left);
  }
  const Time horizon = now + options.certificate_lifetime;
  if (hierarchy.CanSign(hierarchy.active_id, horizon)) return "Nothing is due.";
  const std::optional<std::string>& parent_id = hierarchy.Get(hierarchy.active_id).parent_id;
  if (parent_id && hierarchy.CanSignIntermediate(*parent_id, horizon)) {
    return "Run `ansctl admin ca rotate intermediate`.";
  }
  return "Replace the issuer with `ansctl admin ca rotate start`, or with `ansctl admin ca csr` "
         "and `ansctl admin ca import`.";
}

Json Warnings(const Hierarchy& hierarchy, const Options& options, Time now) {
  const std::string& id = hierarchy.active_id;
  Json warnings = Json::array();
  if (!hierarchy.CanSign(id, now)) {
    warnings.push_back(fmt::format("Issuer {} is revoked or has expired: nothing is issued.", id));
  } else if (!hierarchy.CanSign(id, now + options.certificate_lifetime)) {
    warnings.push_back(fmt::format("The chain of issuer {} expires at {}: certificates end then.",
                                   id, FormatTime(hierarchy.Expiry(id))));
  }
  return warnings;
}

// An offline root cannot endorse the bundle key, so new clients pin that key itself.
Result<std::string> Pin(Context& context, db::Tx& tx, const Hierarchy& hierarchy) {
  const Issuer& root = hierarchy.RootOf(hierarchy.active_id);
  if (root.key_id) return FormatDigest(root.certificate.fingerprint());
  return FormatDigest(ANS_TRY(context.keys.PublicKeyOf(tx, hierarchy.bundle_key_id)).sha256());
}

std::string_view CertificateStanding(const db::Row& row, Time now) {
  const auto reason = row["reason"].optional_integer();
  if (reason && static_cast<Reason>(*reason) != Reason::kCertificateHold) return "revoked";
  if (now > row["not_after"].time()) return "expired";
  if (reason) return "on_hold";
  return row["certificate"].null() ? "unsigned" : "good";
}

Json CertificateJson(const db::Row& row, Time now) {
  const auto reason = row["reason"].optional_integer();
  const db::Cell der = row["certificate"];
  return {{"serial", Hex(row["serial"].bytes())},
          {"status", CertificateStanding(row, now)},
          {"host", row["host"].text()},
          {"issuer", row["issuer_id"].text()},
          {"registration_id", row["owner"].text()},
          {"provider_id", row["provider_id"].text()},
          {"ra_id", row["ra_id"].text()},
          {"spki_sha256", FormatDigest(row["key_sha256"].bytes())},
          {"not_before", FormatTime(row["not_before"].time())},
          {"not_after", FormatTime(row["not_after"].time())},
          {"revoked_at", TimeOrNull(row["revoked_at"].optional_time())},
          {"reason", reason ? Json(ReasonName(static_cast<Reason>(*reason))) : Json()},
          {"certificate", der.null() ? Json() : Json(certs::WritePem("CERTIFICATE", der.bytes()))}};
}

// Each set of filters has its own statement, and so a plan that uses the right index.
std::string ListingSql(const CertificateFilter& filter) {
  std::string sql = "SELECT * FROM ca_certificates WHERE owner IS NOT NULL AND id > $2 AND ";
  sql += filter.only_live ? kIsLive : "$1::timestamptz IS NOT NULL";
  int parameter = 4;
  for (const auto& [column, given] : {std::pair{"host", filter.host.has_value()},
                                      std::pair{"issuer_id", filter.issuer.has_value()},
                                      std::pair{"serial", filter.serial.has_value()},
                                      std::pair{"ra_id", filter.ra_id.has_value()},
                                      std::pair{"provider_id", filter.provider.has_value()},
                                      std::pair{"owner", filter.owner.has_value()}}) {
    sql += given ? fmt::format(" AND {} = ${}", column, parameter)
                 : fmt::format(" AND ${}::text IS NULL", parameter);
    ++parameter;
  }
  return sql + " ORDER BY id LIMIT $3";
}

}  // namespace

Result<Json> StatusReport(Context& context) {
  return context.database.Read([&](db::Tx& tx) -> Result<Json> {
    const auto stored = ANS_TRY(context.hierarchy.Read(tx));
    const Hierarchy& hierarchy = *stored;
    const Time now = context.clock.Now();
    LiveCounts live;
    const std::string count = fmt::format(
        "SELECT issuer_id, count(*) FROM ca_certificates WHERE {} GROUP BY issuer_id", kIsLive);
    for (const db::Row& row : tx.Query(count, {now})) live[row[0].text()] = row[1].integer();

    Json issuers = Json::array();
    for (const Issuer& issuer : hierarchy.issuers) {
      issuers.push_back(IssuerJson(context, hierarchy, issuer));
      issuers.back()["live_certificates"] = LiveUnder(hierarchy, issuer.id, live);
    }
    Json roots = Json::array();
    for (const Issuer* root : hierarchy.TrustedRoots()) roots.push_back(root->id);
    const std::string pin = ANS_TRY(Pin(context, tx, hierarchy));
    return Json{
        {"phase", PhaseName(hierarchy.phase())},
        {"phase_since", FormatTime(hierarchy.phase_since)},
        {"active_issuer", hierarchy.active_id},
        {"next_issuer", OrNull(hierarchy.next_id)},
        {"previous_issuer", OrNull(hierarchy.previous_id)},
        {"switch_allowed_at",
         hierarchy.next_id ? Json(FormatTime(SwitchTime(hierarchy, context.options))) : Json()},
        {"trusted_roots", std::move(roots)},
        {"pin", pin},
        {"issuers", std::move(issuers)},
        {"warnings", Warnings(hierarchy, context.options, now)},
        {"summary", fmt::format("Phase: {}. Issuer {} is at work, and its chain expires at {}.",
                                PhaseName(hierarchy.phase()), hierarchy.active_id,
                                FormatTime(hierarchy.Expiry(hierarchy.active_id)))},
        {"next_step", NextStep(hierarchy, context.options, live, now)}};
  });
}

Result<Json> ListCertificates(Context& context, const CertificateFilter& filter) {
  std::optional<std::string> host;
  if (filter.host) host = Lower(filter.host->substr(0, filter.host->find_last_not_of('.') + 1));
  std::string serial_bytes;
  std::optional<db::Bytes> serial;
  if (filter.serial) {
    serial_bytes = ANS_TRY(SerialBytes(*filter.serial));
    serial = db::Bytes{serial_bytes};
  }
  const Time now = context.clock.Now();
  const db::Rows rows = ANS_TRY(context.database.Query(
      ListingSql(filter), {now, filter.after, filter.limit + 1, host, filter.issuer, serial,
                           filter.ra_id, filter.provider, filter.owner}));

  Json page = {{"certificates", Json::array()}, {"next_cursor", nullptr}};
  for (std::int64_t i = 0; i < std::min(std::ssize(rows), filter.limit); ++i) {
    page["certificates"].push_back(CertificateJson(rows[i], now));
  }
  if (std::ssize(rows) > filter.limit) page["next_cursor"] = rows[filter.limit - 1]["id"].text();
  return page;
}

Status SetGauges(Context& context) {
  return context.database.Read([&](db::Tx& tx) -> Status {
    const auto hierarchy = ANS_TRY(context.hierarchy.Read(tx));
    const Time now = context.clock.Now();
    std::map<std::string, Time, std::less<>> signed_at;
    for (const db::Row& row : tx.Query("SELECT name, issued_at FROM ca_documents")) {
      signed_at[row[0].text()] = row[1].time();
    }
    // A document that was never signed has been owed since the last step.
    const auto age = [&](std::string_view name) {
      const auto found = signed_at.find(name);
      return Seconds(now - (found == signed_at.end() ? hierarchy->phase_since : found->second));
    };
    metrics::Set(kBundleAge, {}, age(kBundleName));
    const std::string& active_id = hierarchy->active_id;
    metrics::Set(
        kIssuanceLeft, {},
        hierarchy->CanSign(active_id, now) ? Seconds(hierarchy->Expiry(active_id) - now) : 0);
    for (const Issuer& issuer : hierarchy->issuers) {
      const metrics::Labels labels = {{"issuer", issuer.id}};
      metrics::Set(kIssuerExpiry, labels,
                   Seconds(issuer.certificate.not_after().time_since_epoch()));
      if (!issuer.key_id) continue;
      metrics::Set(kCrlAge, labels,
                   NeedsCrl(tx, *hierarchy, issuer, now) ? age(CrlName(issuer.id)) : 0);
    }
    return {};
  });
}

}  // namespace ans::ca
