#include <fmt/format.h>

#include "api/routes.h"
#include "base/text/strings.h"
#include "ra/operations/operations.h"

namespace ans::api {
namespace {

// For a person's browser.
http::Response Tell(const std::string& text, int status) {
  return http::BodyResponse("text/plain; charset=utf-8", text + "\n", status)
      .With("Cache-Control", "no-store")
      .With("X-Content-Type-Options", "nosniff")
      .With("Referrer-Policy", "no-referrer");
}

Result<dns::Name> TakeConsent(const ra::Context& context, const http::Request& request) {
  if (request.Query("error")) return Invalid("your DNS host reports that none was given");
  const std::string state = request.Query("state").value_or("");
  const std::string code = request.Query("code").value_or("");
  if (state.empty() || Printable(state) != state) return Invalid("state: is required");
  if (code.empty() || Printable(code) != code) return Invalid("code: is required");
  return ra::AcceptConsent(context, state, code);
}

Result<http::Response> GetCallback(const ra::Context& context, const http::Request& request) {
  const Result<dns::Name> host = TakeConsent(context, request);
  if (host) {
    return Tell(fmt::format("The registry now writes the agent's TXT records at {}. You can take "
                            "this consent back at your DNS host, and may close this window.",
                            host->text()),
                200);
  }
  const Error& error = host.error();
  if (error.transient()) return Failure(error);
  return Tell("The registry has not taken a consent: " + error.message + ".",
              http::StatusOf(error.kind));
}

}  // namespace

void AddConsentRoutes(http::Router router, const ra::Context& context) {
  router.Get(std::string(kConsentPath), With(context, GetCallback));
}

}  // namespace ans::api
