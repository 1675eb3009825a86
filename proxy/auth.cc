#include <nlohmann/json.hpp>

#include "base/digest.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "proxy/gate.h"
#include "proxy/proxy.h"
#include "proxy/relay/exchange.h"
#include "proxy/relay/heads.h"
#include "proxy/relay/listener.h"

namespace ans::proxy {
namespace {

// The only one that is read, so that a gateway has only one to overwrite.
constexpr const char* kCertificateHeader = "Client-Cert";

// As RFC 9440 has it, as Caddy gives it (base64), or as nginx does (escaped PEM).
Result<std::optional<certs::Certificate>> ForwardedCertificate(const http::Headers& headers) {
  if (headers.Count(kCertificateHeader) > 1) return Invalid("is given twice");
  std::string value = headers.Get(kCertificateHeader).value_or("");
  std::erase(value, ':');
  // Without a certificate, Caddy leaves its placeholder.
  if (value.empty() || value.starts_with('{')) return std::nullopt;
  if (value.starts_with('-')) {
    return ANS_TRY(certs::ParseCertificates(ANS_TRY(http::PercentDecode(value)))).front();
  }
  return ANS_TRY(certs::Certificate::FromDer(ANS_TRY(FromBase64(value))));
}

// The request that the gateway asks about. Without these headers, it is the gateway's own.
Head OriginalOf(const Head& asking) {
  const http::Headers& headers = asking.headers;
  Head original{.method = headers.Get("X-Forwarded-Method").value_or(asking.method),
                .target = headers.Get("X-Forwarded-Uri").value_or(asking.target),
                .headers = headers};
  const std::string length = headers.Get("X-Forwarded-Content-Length").value_or("");
  original.length = ParseInt(length).value_or(0);
  original.chunked = EqualsIgnoreCase(headers.Joined("X-Forwarded-Transfer-Encoding"), "chunked");
  return original;
}

// The gateway overwrites our three headers, but would pass on their other spellings.
Status CheckNoLookalike(const http::Headers& headers) {
  for (const auto& [name, value] : headers.lines()) {
    const auto is = [&](const char* known) { return EqualsIgnoreCase(name, known); };
    if (!LooksLikeOurs(name) || is(kNameHeader) || is(kAgentIdHeader) || is(kFingerprintHeader) ||
        is(verify::kStatusTokenHeader)) {
      continue;
    }
    return Forbidden(Quote(name) + ": a caller must not send this header");
  }
  return {};
}

class Authorizer final : public Proxy {
 public:
  explicit Authorizer(AuthOptions options) : options_(std::move(options)) {}

  Status Start(const Clock& clock) {
    gate_ = ANS_TRY(Gate::Create(options_.common, options_.policy, clock));
    listener_ = ANS_TRY(In("--listen", Listener::Open(options_.common.listen)));
    port_ = listener_->port();
    listener_->Start({.name = "auth", .new_handler = [this](Client& client) -> Handler {
                        return [this, &client](Reader& request) { return Answer(client, request); };
                      }});
    return {};
  }

  [[nodiscard]] int port() const override { return port_; }
  void Stop(Duration grace) override { listener_->Stop(grace); }

 private:
  Served Answer(Client& gateway, Reader& request) {
    const Head original = OriginalOf(request.head());
    const Result<Peer> peer = Judge(gateway, request, original);
    request.head().target = original.target;  // for the log
    if (!peer) return {.error = peer.error()};
    // Empty for a public path, so that the gateway still overwrites what a caller sent.
    http::Response response{.headers = {{"Cache-Control", "no-store"}}};
    AddIdentityHeaders(*peer, response.headers);
    const bool keep_open = request.done() && request.head().keep_alive;
    WriteResponse(response, false, keep_open, gateway.channel.out);
    return {.status = response.status, .keep_open = keep_open, .caller = peer->short_name};
  }

  Result<Peer> Judge(Client& gateway, Reader& request, const Head& original) {
    ANS_TRY(CheckNoLookalike(original.headers));
    if (ReadsDocument(original, {}) || IsPublicPath(gate_->policy(), original.target))
      return Peer();
    const auto certificate = ForwardedCertificate(original.headers);
    if (!certificate) {
      return Fail(ErrorKind::kUnauthenticated, "NO_IDENTITY",
                  std::string(kCertificateHeader) + ": " + certificate.error().message);
    }
    if (*certificate) {
      const Verdicts::Held verdict = ANS_TRY(gate_->VerdictOn(
          (*certificate)->fingerprint(), [&] { return certs::Chain{**certificate}; }));
      return *ANS_TRY(gate_->ByCertificate(verdict)).peer;
    }
    const std::vector<std::string> origins = ANS_TRY(Origins(original.headers));
    const Admitted caller =
        ANS_TRY(gate_->ByProof({original.method, original.target, original.headers, origins}));
    if (options_.check_bodies) ANS_TRY(CheckBody(gateway, request, original, caller));
    return *caller.peer;
  }

  Result<std::vector<std::string>> Origins(const http::Headers& headers) const {
    if (!gate_->policy().origins.empty() || headers.Count(verify::kDpopHeader) == 0) {
      return gate_->policy().origins;
    }
    const auto url = http::Url::Parse("https://" + headers.Joined("X-Forwarded-Host"));
    if (url && url->target.empty()) return std::vector{url->origin()};
    return Fail(
        ErrorKind::kUnauthenticated, "INVALID_DPOP",
        "DPoP cannot be checked: the gateway must send X-Forwarded-Host, or the proxy needs "
        "--origin");
  }

  Status CheckBody(Client& gateway, Reader& request, const Head& original, const Admitted& caller) {
    Spool body;
    ANS_TRY(
        ReadBodyInto(body, options_.common.max_dpop_body, gateway.channel, *gateway.wake, request));
    if (body.size() == 0 &&
        (original.has_body() || caller.proof->claims.content_sha256 != Sha256(""))) {
      return Fail(ErrorKind::kUnauthenticated, "BODY_NOT_CHECKED",
                  "DPoP covers the body, which this gateway does not show; use mutual TLS");
    }
    return gate_->CheckContent(caller, body.Sha256());
  }

  AuthOptions options_;
  std::unique_ptr<Gate> gate_;
  int port_ = 0;
  std::unique_ptr<Listener> listener_;
};

}  // namespace

Result<std::unique_ptr<Proxy>> StartAuth(AuthOptions options, const Clock& clock) {
  auto proxy = std::make_unique<Authorizer>(std::move(options));
  ANS_TRY(proxy->Start(clock));
  return proxy;
}

}  // namespace ans::proxy
