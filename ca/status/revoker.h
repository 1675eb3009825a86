#pragma once
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "ca/reason.h"
#include "ca/status/publisher.h"
#include "ca/status/responder.h"

namespace ans::ca {

// The only writer of a certificate's status. It tells the CRLs and the responder of each change.
class Revoker {
 public:
  Revoker(const Clock& clock, Publisher& publisher, Responder& responder)
      : clock_(clock), publisher_(publisher), responder_(responder) {}

  // As in Authority.
  Status Revoke(db::Tx& tx, std::string_view serial, Reason reason);
  Status RevokeRequest(db::Tx& tx, std::string_view request_key, Reason reason);
  Status RevokeOwner(db::Tx& tx, std::string_view owner, Reason reason);
  void HoldOwner(db::Tx& tx, std::string_view owner);
  void ReleaseOwner(db::Tx& tx, std::string_view owner);

  // By the ids of rows in ca_certificates.
  void RevokeRows(db::Tx& tx, const std::vector<std::int64_t>& ids, Reason reason);

 private:
  // Takes the serial and issuer_id of each certificate that changed.
  void Announce(db::Tx& tx, const db::Rows& changed);

  const Clock& clock_;
  Publisher& publisher_;
  Responder& responder_;
};

// Refuses a hold, which is no reason for a revocation that is final.
Status CheckFinal(Reason reason);

}  // namespace ans::ca
