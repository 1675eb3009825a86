#pragma once
#include "base/http/router.h"
#include "identity/options.h"
#include "ra/context.h"

namespace ans::certs {
class KeyStore;
}

namespace ans::api {

class Authenticator;

// Adds the routes of `identity`, and lends it our providers, registrations and log.
void AddKeyIdentityRoutes(const http::Router& api, const ra::Context& context, Authenticator& auth,
                          http::Guard per_address, certs::KeyStore& keys,
                          identity::Options options);

}  // namespace ans::api
