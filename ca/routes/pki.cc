#include <fmt/format.h>

#include <chrono>
#include <utility>

#include "base/telemetry/log.h"
#include "base/text/strings.h"
#include "ca/routes/routes.h"
#include "ca/status/ocsp_wire.h"

namespace ans::ca {
namespace {

constexpr const char* kOcspType = "application/ocsp-response";

// Caches may keep it for the configured time, but never past its own end.
http::Response Cached(const Context& context, const http::Request& request, http::Response response,
                      Time expires_at = Time::max()) {
  const Time now = context.clock.Now();
  const Time until = std::clamp(expires_at, now, now + context.options.cache_max_age);
  response.headers.Set("Expires", http::FormatDate(until));
  return http::Cacheable(
      request, std::move(response),
      fmt::format("public, max-age={}, no-transform, must-revalidate",
                  std::chrono::floor<std::chrono::seconds>(until - now).count()));
}

Result<http::Response> ServeDocument(const Context& context, Publisher& publisher,
                                     const http::Request& request, const std::string& name,
                                     std::string content_type) {
  const DocumentPtr document = ANS_TRY(publisher.Get(name));
  return Cached(context, request,
                http::BodyResponse(std::move(content_type), document->content)
                    .With("Last-Modified", http::FormatDate(document->edition.issued_at)),
                document->edition.expires_at);
}

// The issuer that the route's "<id><extension>" names.
Result<Issuer> IssuerOfFile(Context& context, const http::Request& request,
                            std::string_view extension) {
  const auto hierarchy = ANS_TRY(context.ReadHierarchy());
  const std::string& file = request.Param("file");
  const Issuer* issuer = file.ends_with(extension)
                             ? hierarchy->Find(file.substr(0, file.size() - extension.size()))
                             : nullptr;
  if (issuer == nullptr) return NotFound("there is no " + Quote(file));
  return *issuer;
}

http::Response ServeOcsp(const Context& context, Responder& responder, const http::Request& request,
                         std::string_view der) {
  Result<OcspAnswer> answer = responder.Answer(der);
  if (!answer) {
    const Error& error = answer.error();
    log::Warn("could not answer an OCSP request", {{"error", error.message}});
    const bool outage = error.kind == ErrorKind::kUnavailable;
    return http::BodyResponse(
               kOcspType,
               OcspErrorResponse(outage ? OcspError::kTryLater : OcspError::kInternalError),
               outage ? 503 : 500)
        .With("Cache-Control", "no-store");
  }
  http::Response response = http::BodyResponse(kOcspType, std::move(answer->der));
  const std::optional<Time> this_update = answer->this_update;
  const std::optional<Time> next_update = answer->next_update;
  if (!this_update || !next_update) return std::move(response).With("Cache-Control", "no-store");
  response.headers.Set("Last-Modified", http::FormatDate(*this_update));
  return Cached(context, request, std::move(response), *next_update);
}

}  // namespace

void AddPkiRoutes(http::Router& router, Context& context, Publisher& publisher,
                  Responder& responder) {
  using Answer = Result<http::Response>;

  router.Get("/pki/trusted_private_ca_chain.pem", [&](const http::Request& request) -> Answer {
    const auto hierarchy = ANS_TRY(context.ReadHierarchy());
    std::string pem;
    for (const Issuer* root : hierarchy->TrustedRoots()) pem += root->certificate.pem();
    return Cached(context, request, http::BodyResponse("application/x-pem-file", std::move(pem)));
  });
  router.Get("/pki/bundle.json", [&](const http::Request& request) {
    return ServeDocument(context, publisher, request, std::string(kBundleName), "application/json");
  });
  router.Get("/pki/issuers/{file}", [&](const http::Request& request) -> Answer {
    const Issuer issuer = ANS_TRY(IssuerOfFile(context, request, ".cer"));
    return Cached(context, request,
                  http::BodyResponse("application/pkix-cert", issuer.certificate.der()));
  });
  router.Get("/pki/crl/{file}", [&](const http::Request& request) -> Answer {
    const Issuer issuer = ANS_TRY(IssuerOfFile(context, request, ".crl"));
    if (!issuer.key_id) {
      return NotFound("the key of issuer " + issuer.id + " is kept elsewhere, and so is its CRL");
    }
    return ServeDocument(context, publisher, request, CrlName(issuer.id), "application/pkix-crl");
  });

  const auto in_body = [&](const http::Request& request) -> Answer {
    return ServeOcsp(context, responder, request, request.body);
  };
  router.Post("/pki/ocsp", in_body);
  router.Get("/pki/ocsp", in_body);
  router.Get("/pki/ocsp/{request...}", [&](const http::Request& request) -> Answer {
    return ServeOcsp(context, responder, request, DecodeOcspPath(request.Param("request")));
  });
}

}  // namespace ans::ca
