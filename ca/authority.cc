#include "ca/authority.h"

#include <utility>

#include "ca/report.h"
#include "ca/routes/routes.h"

namespace ans::ca {

struct Authority::Parts {
  Context context;
  Publisher publisher{context};
  Responder responder{context};
  Revoker revoker{context.clock, publisher, responder};
  Rotator rotator{context, publisher, revoker};
};

Authority::Authority(db::Database& database, db::Listener& listener, certs::KeyStore& keys,
                     const Clock& clock, NoticeSink notices, Options options)
    // NOLINTNEXTLINE(modernize-make-unique): the parts cannot move, so they are built in place
    : parts_(new Parts{{database, listener, keys, clock, std::move(notices), std::move(options)}}) {
}

Authority::~Authority() = default;

Status Authority::Initialize() {
  ANS_TRY(CheckOptions(parts_->context.options));
  return parts_->rotator.Initialize();
}

Result<Issued> Authority::Issue(const IssueRequest& request) {
  return IssueCertificate(parts_->context, parts_->revoker, request);
}

Result<Issued> Authority::Find(std::string_view serial) {
  return FindCertificate(parts_->context, serial);
}

Status Authority::Revoke(db::Tx& tx, std::string_view serial, Reason reason) {
  return parts_->revoker.Revoke(tx, serial, reason);
}

Status Authority::RevokeRequest(db::Tx& tx, std::string_view request_key, Reason reason) {
  return parts_->revoker.RevokeRequest(tx, request_key, reason);
}

Status Authority::RevokeOwner(db::Tx& tx, std::string_view owner, Reason reason) {
  return parts_->revoker.RevokeOwner(tx, owner, reason);
}

void Authority::HoldOwner(db::Tx& tx, std::string_view owner) {
  parts_->revoker.HoldOwner(tx, owner);
}

void Authority::ReleaseOwner(db::Tx& tx, std::string_view owner) {
  parts_->revoker.ReleaseOwner(tx, owner);
}

void Authority::AddPublicRoutes(http::Router router) {
  AddPkiRoutes(router, parts_->context, parts_->publisher, parts_->responder);
}

void Authority::AddAdminRoutes(http::Router router, const RevocationHook& on_revoked) {
  AddOperatorRoutes(router, parts_->context, parts_->rotator, on_revoked);
}

void Authority::AddJobs(jobs::Worker& worker) { parts_->publisher.AddJobs(worker); }

Status Authority::RefreshMetrics() { return SetGauges(parts_->context); }

}  // namespace ans::ca
