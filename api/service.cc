#include "api/service.h"

#include "api/official/routes.h"
#include "api/routes.h"
#include "ca/authority.h"

namespace ans::api {

Service::Service(const ra::Context& context, http::RateLimit per_key, http::RateLimit per_address)
    : context_(context), auth_(context, per_key, per_address) {}

void Service::AddApiRoutes(const http::Router& api, const http::Guard& strangers) {
  AddRegistrationRoutes(api, context_, auth_);
  AddProviderRoutes(api, context_, auth_);
  official::AddApiRoutes(api, context_, auth_, strangers);
  const http::Router admin = api.Guarded(auth_.Operators());
  AddAccountAdminRoutes(admin, context_);
  AddOperationsAdminRoutes(admin, context_);
  AddResealRoutes(admin, context_);
  AddCheckRoutes(admin, context_);
  AddMonitorAdminRoutes(admin, context_);
  context_.ca.AddAdminRoutes(admin, [this](db::Tx& tx, const std::string& owner,
                                           const std::string& serial, ca::Reason reason) {
    const Status moved =
        ra::OnCertificateRevoked(context_, tx, owner, serial, std::string(ca::ReasonName(reason)));
    if (!moved) db::Tx::Abort(moved.error());
  });
}

void Service::AddPublicRoutes(const http::Router& router, ra::integrity::Service& integrity) {
  official::AddLogRoutes(router, context_);
  AddConsentRoutes(router, context_);
  AddMonitorPublicRoutes(router, context_, integrity);
}

}  // namespace ans::api
