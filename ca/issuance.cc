#include "ca/issuance.h"

#include <fmt/format.h>

#include <algorithm>

#include "base/telemetry/log.h"
#include "base/telemetry/metrics.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "ca/context.h"
#include "ca/status/revoker.h"
#include "ca/x509/der.h"
#include "ca/x509/fitness.h"
#include "ca/x509/profile.h"
#include "certs/pem.h"

namespace ans::ca {
namespace {

constexpr metrics::Metric kIssued{"ans_ca_certificates_issued_total",
                                  "Identity certificates that this instance signed."};

bool IsVisibleAscii(std::string_view text) {
  return !text.empty() && std::ranges::all_of(text, [](char c) { return c > ' ' && c <= '~'; });
}

Status CheckRequest(const IssueRequest& request) {
  if (request.request_key.empty()) return Invalid("request_key: is empty");
  if (request.owner.empty()) return Invalid("owner: is empty");
  if (request.host.empty() || request.host.size() > 253 ||
      request.host.find_first_not_of("abcdefghijklmnopqrstuvwxyz0123456789-.") !=
          std::string::npos) {
    return Invalid("host: " + Quote(request.host) + " is not a host name in lower-case A-labels");
  }
  for (const std::string& uri : request.uris) {
    if (!IsVisibleAscii(uri) || !uri.contains(':')) {
      return Invalid("uris: " + Quote(uri) + " is not a URI in ASCII");
    }
  }
  return In("public_key", request.public_key.CheckStrength());
}

Status CheckNotRevoked(const db::Row& row) {
  const auto reason = row["reason"].optional_integer();
  if (!reason || static_cast<Reason>(*reason) == Reason::kCertificateHold) return {};
  return Fail(ErrorKind::kGone, "CERTIFICATE_REVOKED",
              fmt::format("certificate {} has been revoked: {}", Hex(row["serial"].bytes()),
                          ReasonName(static_cast<Reason>(*reason))));
}

Issued IssuedOf(const db::Row& row, const Hierarchy& hierarchy, Time now) {
  Issued issued{.serial = Hex(row["serial"].bytes()),
                .der = row["certificate"].bytes(),
                .issuer_id = row["issuer_id"].text(),
                .not_before = row["not_before"].time(),
                .not_after = row["not_after"].time()};
  issued.chain_pem =
      certs::WritePem("CERTIFICATE", issued.der) + hierarchy.ChainPem(issued.issuer_id, now);
  if (issued.not_after == hierarchy.Expiry(issued.issuer_id)) {
    issued.warning = fmt::format("the certificate ends at {}, when the chain of issuer {} expires",
                                 FormatTime(issued.not_after), issued.issuer_id);
  }
  return issued;
}

Result<db::Row> RecordNew(Context& context, db::Tx& tx, const IssueRequest& request) {
  const Time now = context.clock.Now();
  const auto hierarchy = ANS_TRY(context.hierarchy.Read(tx));
  const Issuer& issuer = hierarchy->Get(hierarchy->active_id);
  if (!hierarchy->CanSign(issuer.id, now)) {
    return Unavailable(fmt::format("issuer {} {}, and the operator must replace it", issuer.id,
                                   issuer.revoked_at ? "is revoked" : "has expired"));
  }
  const Terms terms =
      NewTerms(now, context.options.certificate_lifetime, hierarchy->Expiry(issuer.id));
  const std::string content = IdentityContent(context.options, terms, issuer, request);
  for (const Issuer* above : hierarchy->Path(issuer.id)) {
    ANS_TRY(CheckNameConstraints(above->certificate, content, issuer.certificate.public_key()));
  }
  return tx.One(
      "INSERT INTO ca_certificates (serial, issuer_id, request_key, owner, provider_id, ra_id,"
      " host, key_sha256, not_before, not_after, to_be_signed)"
      " VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11) RETURNING *",
      {db::Bytes{terms.serial}, issuer.id, request.request_key, request.owner, request.provider_id,
       request.ra_id, request.host, db::Bytes{request.public_key.sha256()}, terms.not_before,
       terms.not_after, db::Bytes{content}});
}

// Once this commits, the certificate counts as live: rotation steps and revocations see it,
// whether or not it is ever signed.
Result<db::Row> Record(Context& context, Revoker& revoker, db::Tx& tx,
                       const IssueRequest& request) {
  HierarchyStore::LockAgainstChange(tx);
  const std::string standing =
      tx.One(
            "INSERT INTO ca_owners VALUES ($1, 'good') ON CONFLICT (owner)"
            " DO UPDATE SET standing = ca_owners.standing RETURNING standing",
            {request.owner})[0]
          .text();
  if (standing == "revoked") {
    return Fail(ErrorKind::kGone, "OWNER_REVOKED", Quote(request.owner) + " has been revoked");
  }
  const auto known =
      tx.Find("SELECT * FROM ca_certificates WHERE request_key = $1", {request.request_key});
  if (!known) {
    db::Row row = ANS_TRY(RecordNew(context, tx, request));
    if (standing == "held") revoker.HoldOwner(tx, request.owner);
    return row;
  }

  const db::Row& row = *known;
  if (row["owner"].text() != request.owner || row["host"].text() != request.host ||
      row["key_sha256"].bytes() != request.public_key.sha256()) {
    return Conflict("request_key: was used for another owner, host or public key");
  }
  ANS_TRY(CheckNotRevoked(row));
  return row;
}

// Signatures differ each time, so the first one stored is the certificate, and no other is seen.
Result<db::Row> SignRecorded(Context& context, db::Tx& tx, const Issuer& issuer,
                             const db::Row& recorded) {
  const certs::SignerPtr signer = ANS_TRY(context.SignerOf(tx, issuer));
  const std::string certificate = ANS_TRY(der::Signed(*signer, recorded["to_be_signed"].bytes()));
  db::Row row = tx.One(
      "UPDATE ca_certificates SET certificate = COALESCE(certificate, $2), to_be_signed = NULL"
      " WHERE id = $1 RETURNING *",
      {recorded["id"].integer(), db::Bytes{certificate}});
  if (row["certificate"].bytes() == certificate) metrics::Count(kIssued, {{"issuer", issuer.id}});
  return row;
}

}  // namespace

Result<Issued> IssueCertificate(Context& context, Revoker& revoker, const IssueRequest& request) {
  ANS_TRY(CheckRequest(request));
  const db::Row recorded = ANS_TRY(
      context.database.Transact([&](db::Tx& tx) { return Record(context, revoker, tx, request); }));

  Issued issued = ANS_TRY(context.database.Read([&](db::Tx& tx) -> Result<Issued> {
    const auto hierarchy = ANS_TRY(context.hierarchy.Read(tx));
    db::Row row = recorded;
    if (row["certificate"].null()) {
      row = ANS_TRY(SignRecorded(context, tx, hierarchy->Get(row["issuer_id"].text()), recorded));
      ANS_TRY(CheckNotRevoked(row));
    }
    return IssuedOf(row, *hierarchy, context.clock.Now());
  }));
  if (!issued.warning.empty()) log::Warn(issued.warning, {{"serial", issued.serial}});
  return issued;
}

Result<Issued> FindCertificate(Context& context, std::string_view serial) {
  const std::string bytes = ANS_TRY(SerialBytes(serial));
  return context.database.Read([&](db::Tx& tx) -> Result<Issued> {
    const auto row = tx.Find(
        "SELECT * FROM ca_certificates"
        " WHERE serial = $1 AND owner IS NOT NULL AND certificate IS NOT NULL",
        {db::Bytes{bytes}});
    if (!row) return NotFound("serial: no certificate has " + Hex(bytes));
    const auto hierarchy = ANS_TRY(context.hierarchy.Read(tx));
    return IssuedOf(*row, *hierarchy, context.clock.Now());
  });
}

Result<std::string> SerialBytes(std::string_view text) {
  return FromHex(ANS_TRY(In("serial", certs::ParseSerial(text))));
}

}  // namespace ans::ca
