#include "verify/checks/revocation.h"

#include <fmt/format.h>
#include <openssl/err.h>
#include <openssl/ocsp.h>

#include "base/openssl.h"
#include "base/text/strings.h"
#include "certs/native.h"
#include "verify/options.h"

namespace ans::verify {
namespace {

namespace native = certs::native;

void FreeCertificateList(STACK_OF(X509) * list) { sk_X509_free(list); }
void FreeCrlList(STACK_OF(X509_CRL) * list) { sk_X509_CRL_free(list); }

// Each way of asking says whether the certificate is revoked, or fails if it cannot be believed.
struct RevocationQuery {
  http::Client& client;
  const certs::Certificate& certificate;
  const certs::Certificate& issuer;
  const Clock& clock;
  Duration timeout;

  Result<std::string> Download(http::Call call) const {
    call.timeout = timeout;
    http::Response response = ANS_TRY(client.Send(call));
    if (response.status != 200) return Unavailable(fmt::format("HTTP {}", response.status));
    return std::move(response.body);
  }

  Result<certs::Roots> IssuerAsAnchor() const {
    certs::Roots anchor = ANS_TRY(certs::Roots::Of({issuer}));
    X509_VERIFY_PARAM_set_time(X509_STORE_get0_param(anchor.native()), UnixSeconds(clock.Now()));
    return anchor;
  }

  Status CheckFresh(const ASN1_TIME* this_update, const ASN1_TIME* next_update) const {
    const Time now = clock.Now();
    if (next_update != nullptr && ASN1_TIME_cmp_time_t(next_update, UnixSeconds(now)) == 1 &&
        ASN1_TIME_cmp_time_t(this_update, UnixSeconds(now + kClockSkew)) == -1) {
      return {};
    }
    return Invalid("the answer is not current");
  }

  Result<bool> ByOcsp(const std::string& url) const {
    const Owned<OCSP_CERTID, OCSP_CERTID_free> id(
        OCSP_cert_to_id(nullptr, certificate.native(), issuer.native()));
    const Owned<OCSP_REQUEST, OCSP_REQUEST_free> request(OCSP_REQUEST_new());
    if (!id || !request) return Internal("cannot make a request: " + TakeOpenSslError());
    OCSP_request_add0_id(request.get(), OCSP_CERTID_dup(id.get()));
    OCSP_request_add1_nonce(request.get(), nullptr, -1);
    const std::string body =
        ANS_TRY(Download({.method = "POST",
                          .url = url,
                          .headers = {{"Content-Type", "application/ocsp-request"}},
                          .body = native::Encode(i2d_OCSP_REQUEST, request.get())}));
    const auto response = native::Decode<OCSP_RESPONSE_free>(d2i_OCSP_RESPONSE, body);
    const Owned<OCSP_BASICRESP, OCSP_BASICRESP_free> basic(
        response ? OCSP_response_get1_basic(response.get()) : nullptr);
    if (!basic) return Invalid("the answer holds no status");

    const certs::Roots anchor = ANS_TRY(IssuerAsAnchor());
    const Owned<STACK_OF(X509), FreeCertificateList> signers(sk_X509_new_null());
    sk_X509_push(signers.get(), issuer.native());
    if (OCSP_basic_verify(basic.get(), signers.get(), anchor.native(), OCSP_NOEXPLICIT) != 1) {
      return Invalid("the issuer did not sign the answer: " + TakeOpenSslError());
    }
    int status = V_OCSP_CERTSTATUS_UNKNOWN;
    ASN1_GENERALIZEDTIME* this_update = nullptr;
    ASN1_GENERALIZEDTIME* next_update = nullptr;
    if (OCSP_check_nonce(request.get(), basic.get()) == 0 ||
        OCSP_resp_find_status(basic.get(), id.get(), &status, nullptr, nullptr, &this_update,
                              &next_update) != 1) {
      return Invalid("the answer is to another question");
    }
    ANS_TRY(CheckFresh(this_update, next_update));
    if (status == V_OCSP_CERTSTATUS_UNKNOWN) return Invalid("the certificate is unknown there");
    return status == V_OCSP_CERTSTATUS_REVOKED;
  }

  Result<bool> ByCrl(const std::string& url) const {
    const auto crl = native::Decode<X509_CRL_free>(d2i_X509_CRL, ANS_TRY(Download({.url = url})));
    if (!crl) return Invalid("the answer is no CRL");
    ANS_TRY(CheckFresh(X509_CRL_get0_lastUpdate(crl.get()), X509_CRL_get0_nextUpdate(crl.get())));
    const certs::Roots anchor = ANS_TRY(IssuerAsAnchor());
    const Owned<STACK_OF(X509_CRL), FreeCrlList> crls(sk_X509_CRL_new_null());
    sk_X509_CRL_push(crls.get(), crl.get());
    // OpenSSL checks the signature, and that the list's scope takes in the certificate.
    const Owned<X509_STORE_CTX, X509_STORE_CTX_free> context(X509_STORE_CTX_new());
    if (!context ||
        X509_STORE_CTX_init(context.get(), anchor.native(), certificate.native(), nullptr) != 1) {
      return Internal("cannot check a CRL: " + TakeOpenSslError());
    }
    X509_STORE_CTX_set0_crls(context.get(), crls.get());
    X509_STORE_CTX_set_flags(context.get(), X509_V_FLAG_CRL_CHECK | X509_V_FLAG_NO_CHECK_TIME);
    X509_VERIFY_PARAM_clear_flags(X509_STORE_CTX_get0_param(context.get()),
                                  X509_V_FLAG_USE_CHECK_TIME);
    if (X509_verify_cert(context.get()) == 1) return false;
    const int error = X509_STORE_CTX_get_error(context.get());
    if (error == X509_V_ERR_CERT_REVOKED) return true;
    return Invalid(X509_verify_cert_error_string(error));
  }

  [[nodiscard]] Finding Ask() const {
    std::vector<std::string> faults;
    for (const bool ocsp : {true, false}) {
      const std::string_view source = ocsp ? "OCSP" : "the CRL";
      for (const std::string& url : ocsp ? certificate.ocsp_urls() : certificate.crl_urls()) {
        const Result<bool> revoked = ocsp ? ByOcsp(url) : ByCrl(url);
        ERR_clear_error();
        if (!revoked) {
          faults.push_back(fmt::format("{} at {}: {}", source, url, revoked.error().message));
          continue;
        }
        const auto reason = fmt::format("{} says that certificate {} is {}", source,
                                        certificate.serial(), *revoked ? "revoked" : "good");
        return *revoked ? Finding::Failed(reason) : Finding::Passed(reason);
      }
    }
    return faults.empty() ? Finding::NotApplicable("the certificate names no OCSP responder or CRL")
                          : Finding::CouldNotCheck(Join(faults, "; "));
  }
};

}  // namespace

Finding CheckRevocation(http::Client& client, const certs::Chain& path, const Clock& clock,
                        Duration timeout) {
  Finding result = Finding::NotApplicable("the certificate is itself a trust anchor");
  for (std::size_t i = 0; i + 1 < path.size(); ++i) {
    Finding finding = RevocationQuery{client, path[i], path[i + 1], clock, timeout}.Ask();
    if (finding.outcome == Outcome::kFailed) return finding;
    if (i == 0 || finding.outcome == Outcome::kCouldNotCheck) result = std::move(finding);
  }
  return result;
}

}  // namespace ans::verify
