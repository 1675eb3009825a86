#include "ca/status/revoker.h"

#include <set>
#include <utility>

#include "base/text/encoding.h"
#include "ca/issuance.h"

namespace ans::ca {
namespace {

constexpr int kHold = std::to_underlying(Reason::kCertificateHold);

// Locks the owner's row, which waits out any certificate being recorded. Revoked is for good.
void SetStanding(db::Tx& tx, std::string_view owner, std::string_view standing) {
  tx.Exec(
      "INSERT INTO ca_owners VALUES ($1, $2) ON CONFLICT (owner)"
      " DO UPDATE SET standing = $2 WHERE ca_owners.standing <> 'revoked'",
      {owner, standing});
}

std::vector<std::int64_t> Ids(const db::Rows& rows) {
  std::vector<std::int64_t> ids;
  for (const db::Row& row : rows) ids.push_back(row[0].integer());
  return ids;
}

}  // namespace

Status CheckFinal(Reason reason) {
  if (reason != Reason::kCertificateHold) return {};
  return Invalid("reason: a revocation is final, so it cannot be CERTIFICATE_HOLD");
}

Status Revoker::Revoke(db::Tx& tx, std::string_view serial, Reason reason) {
  ANS_TRY(CheckFinal(reason));
  const std::string bytes = ANS_TRY(SerialBytes(serial));
  const db::Rows rows = tx.Query(
      "SELECT id FROM ca_certificates WHERE serial = $1 AND owner IS NOT NULL", {db::Bytes{bytes}});
  if (rows.empty()) return NotFound("serial: no certificate has " + Hex(bytes));
  RevokeRows(tx, Ids(rows), reason);
  return {};
}

Status Revoker::RevokeRequest(db::Tx& tx, std::string_view request_key, Reason reason) {
  ANS_TRY(CheckFinal(reason));
  RevokeRows(tx,
             Ids(tx.Query("SELECT id FROM ca_certificates WHERE request_key = $1", {request_key})),
             reason);
  return {};
}

Status Revoker::RevokeOwner(db::Tx& tx, std::string_view owner, Reason reason) {
  ANS_TRY(CheckFinal(reason));
  SetStanding(tx, owner, "revoked");
  RevokeRows(tx, Ids(tx.Query("SELECT id FROM ca_certificates WHERE owner = $1", {owner})), reason);
  return {};
}

void Revoker::HoldOwner(db::Tx& tx, std::string_view owner) {
  SetStanding(tx, owner, "held");
  Announce(tx, tx.Query("UPDATE ca_certificates SET revoked_at = $2, reason = $3"
                        " WHERE owner = $1 AND reason IS NULL RETURNING serial, issuer_id",
                        {owner, clock_.Now(), kHold}));
}

void Revoker::ReleaseOwner(db::Tx& tx, std::string_view owner) {
  SetStanding(tx, owner, "good");
  Announce(tx, tx.Query("UPDATE ca_certificates SET revoked_at = NULL, reason = NULL"
                        " WHERE owner = $1 AND reason = $2 RETURNING serial, issuer_id",
                        {owner, kHold}));
}

// A certificate that was on hold keeps that date: it has not been good since.
void Revoker::RevokeRows(db::Tx& tx, const std::vector<std::int64_t>& ids, Reason reason) {
  if (ids.empty()) return;
  Announce(tx, tx.Query("UPDATE ca_certificates"
                        " SET revoked_at = COALESCE(revoked_at, $2), reason = $3"
                        " WHERE id = ANY($1) AND (reason IS NULL OR reason = $4)"
                        " RETURNING serial, issuer_id",
                        {ids, clock_.Now(), std::to_underlying(reason), kHold}));
}

void Revoker::Announce(db::Tx& tx, const db::Rows& changed) {
  std::vector<std::string> serials;
  std::set<std::string> issuer_ids;
  for (const db::Row& row : changed) {
    serials.push_back(row[0].bytes());
    issuer_ids.insert(row[1].text());
  }
  responder_.MarkChanged(tx, serials);
  for (const std::string& id : issuer_ids) publisher_.MarkChanged(tx, CrlName(id));
}

}  // namespace ans::ca
