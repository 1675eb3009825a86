// `ca` is the private CA: it issues identity certificates, and answers for them by CRL and OCSP.
//   issuer   a root, or an intermediate that a root has signed
//   bundle   the signed list of the roots to trust now
//   edition  one numbered state of a bundle; a reader never goes back to an earlier one
#pragma once
#include <functional>
#include <memory>
#include <span>
#include <string>
#include <string_view>

#include "base/clock.h"
#include "base/db/database.h"
#include "base/db/listener.h"
#include "base/embedded.h"
#include "base/http/router.h"
#include "base/jobs/worker.h"
#include "base/notice.h"
#include "ca/issuance.h"
#include "ca/options.h"
#include "ca/reason.h"

namespace ans::certs {
class KeyStore;
}

namespace ans::ca {

std::span<const EmbeddedFile> MigrationFiles();

// Told of each live certificate that a rotation step revokes, in that step's transaction and just
// before the certificate is marked, so that it can take its own locks first. It may call Revoke
// and RevokeOwner. The certificate may be one that Issue has recorded but not yet returned.
using RevocationHook = std::function<void(db::Tx& tx, const std::string& owner,
                                          const std::string& serial, Reason reason)>;

// The private CA. Thread-safe, and any number may share a database. It must outlive the routers
// and the worker that it is added to.
class Authority {
 public:
  Authority(db::Database& database, db::Listener& listener, certs::KeyStore& keys,
            const Clock& clock, NoticeSink notices, Options options);
  ~Authority();

  // Makes the first root and intermediate, unless they exist.
  Status Initialize();

  // Commits the serial and the content, then signs. Call it outside any transaction.
  // Lasting failures: OWNER_REVOKED; CERTIFICATE_REVOKED, if this request's certificate has been;
  // NAME_NOT_PERMITTED, by an imported issuer's name constraints; a request key used for another
  // owner, host or public key. The certificate of an owner on hold starts on hold.
  Result<Issued> Issue(const IssueRequest& request);

  // A signed certificate, revoked or not, with the chain that suits it today.
  Result<Issued> Find(std::string_view serial);

  // The next five take effect with `tx` and are safe to repeat. A revocation is final and keeps
  // its first reason, but replaces a hold. kCertificateHold is refused as a reason.

  // `serial` is hex in any case, with or without colons and leading zeros. kNotFound if unknown.
  Status Revoke(db::Tx& tx, std::string_view serial, Reason reason);
  // The certificate recorded under this request key, if there is one, signed or not.
  Status RevokeRequest(db::Tx& tx, std::string_view request_key, Reason reason);
  // Also refuses the owner any further certificate.
  Status RevokeOwner(db::Tx& tx, std::string_view owner, Reason reason);
  void HoldOwner(db::Tx& tx, std::string_view owner);
  void ReleaseOwner(db::Tx& tx, std::string_view owner);

  // /pki/...
  void AddPublicRoutes(http::Router router);
  // /admin/ca... and /admin/certificates. `router` must admit only operators.
  void AddAdminRoutes(http::Router router, const RevocationHook& on_revoked);
  // Keeps the CRLs and the bundle fresh.
  void AddJobs(jobs::Worker& worker);
  // Sets the gauges of CRL age, bundle age and issuer expiry.
  Status RefreshMetrics();

 private:
  struct Parts;
  std::unique_ptr<Parts> parts_;
};

}  // namespace ans::ca
