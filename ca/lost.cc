#include "ca/lost.h"

#include "ca/issuance.h"

namespace ans::ca {

Result<bool> RecordLost(db::Tx& tx, const LostCertificate& certificate) {
  const LostCertificate& c = certificate;
  const std::string serial = ANS_TRY(SerialBytes(c.serial));
  // A rotation that was under way may have switched since, so either issuer may be its own.
  return tx.Exec(
             "INSERT INTO ca_certificates (serial, issuer_id, owner, provider_id, ra_id, host,"
             " key_sha256, not_before, not_after, to_be_signed)"
             " SELECT $1::bytea, issuer, $2, $3, $4, $5, $6, $7, $8, ''"
             " FROM ca_state, unnest(ARRAY[active_id, next_id]) AS issuer WHERE issuer IS NOT NULL"
             " AND NOT EXISTS (SELECT FROM ca_certificates WHERE serial = $1::bytea)",
             {db::Bytes{serial}, c.owner, c.provider_id, c.ra_id, c.host, db::Bytes{c.key_sha256},
              c.not_before, c.not_after}) > 0;
}

}  // namespace ans::ca
