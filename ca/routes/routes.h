#pragma once
#include "base/http/router.h"
#include "ca/rotation/rotator.h"
#include "ca/status/publisher.h"
#include "ca/status/responder.h"

namespace ans::ca {

void AddPkiRoutes(http::Router& router, Context& context, Publisher& publisher,
                  Responder& responder);

void AddOperatorRoutes(http::Router& router, Context& context, Rotator& rotator,
                       const RevocationHook& on_revoked);

}  // namespace ans::ca
