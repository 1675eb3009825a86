#pragma once
#include <string>

#include "base/clock.h"
#include "base/db/database.h"

namespace ans::ca {

// A certificate that was issued after the backup which the database was restored from.
struct LostCertificate {
  std::string serial;
  std::string owner;
  std::string provider_id;
  std::string ra_id;
  std::string host;
  std::string key_sha256;
  Time not_before;
  Time not_after;
};

// Records it, unless it is known, so that it can be held and revoked. Like any certificate whose
// bytes we do not have, it is never called good. Returns whether it was new.
Result<bool> RecordLost(db::Tx& tx, const LostCertificate& certificate);

}  // namespace ans::ca
