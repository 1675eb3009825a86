#include "ca/status/ocsp_wire.h"

#include <openssl/err.h>
#include <openssl/evp.h>
#include <openssl/ocsp.h>

#include <algorithm>
#include <array>
#include <utility>

#include "base/openssl.h"
#include "base/text/encoding.h"
#include "ca/x509/der.h"
#include "certs/native.h"

namespace ans::ca {
namespace {

using der::Sequence;
using der::Tagged;

constexpr std::size_t kMaxRequestBytes = 8192;
constexpr int kMaxCertificates = 32;
// RFC 9654 allows 128 bytes, and their OCTET STRING has a header of 3.
constexpr std::size_t kMaxNonceBytes = 131;

std::string Digest(const EVP_MD* algorithm, std::string_view data) {
  std::array<unsigned char, EVP_MAX_MD_SIZE> digest{};
  unsigned size = 0;
  EVP_Digest(data.data(), data.size(), digest.data(), &size, algorithm, nullptr);
  return {digest.begin(), digest.begin() + size};
}

CertId ReadCertId(OCSP_CERTID* id) {
  ASN1_OCTET_STRING* name_hash = nullptr;
  ASN1_OCTET_STRING* key_hash = nullptr;
  ASN1_OBJECT* digest = nullptr;
  ASN1_INTEGER* serial = nullptr;
  OCSP_id_get0_info(&name_hash, &digest, &key_hash, &serial, id);
  return {.der = certs::native::Encode(i2d_OCSP_CERTID, id),
          .digest_nid = OBJ_obj2nid(digest),
          .issuer_name_hash = certs::native::Bytes(name_hash),
          .issuer_key_hash = certs::native::Bytes(key_hash),
          .serial = ASN1_STRING_type(serial) == V_ASN1_INTEGER ? certs::native::Bytes(serial) : ""};
}

}  // namespace

bool CertId::Names(const Issuer& issuer) const {
  if (digest_nid != NID_sha1 && digest_nid != NID_sha256 && digest_nid != NID_sha384 &&
      digest_nid != NID_sha512) {
    return false;
  }
  const EVP_MD* algorithm = EVP_get_digestbynid(digest_nid);
  return Digest(algorithm, issuer.certificate.public_key().raw()) == issuer_key_hash &&
         Digest(algorithm, issuer.name()) == issuer_name_hash;
}

std::optional<OcspRequest> ParseOcspRequest(std::string_view der) {
  if (der.empty() || der.size() > kMaxRequestBytes) return std::nullopt;
  const auto* cursor = reinterpret_cast<const unsigned char*>(der.data());
  const auto* end = cursor + der.size();
  const Owned<OCSP_REQUEST, OCSP_REQUEST_free> parsed(
      d2i_OCSP_REQUEST(nullptr, &cursor, end - cursor));
  if (!parsed || cursor != end) {
    ERR_clear_error();
    return std::nullopt;
  }
  const int count = OCSP_request_onereq_count(parsed.get());
  if (count < 1 || count > kMaxCertificates) return std::nullopt;

  OcspRequest request;
  for (int i = 0; i < count; ++i) {
    request.certificates.push_back(
        ReadCertId(OCSP_onereq_get0_id(OCSP_request_onereq_get0(parsed.get(), i))));
  }
  const int nonce = OCSP_REQUEST_get_ext_by_NID(parsed.get(), NID_id_pkix_OCSP_Nonce, -1);
  if (nonce >= 0) {
    request.nonce =
        certs::native::Bytes(X509_EXTENSION_get_data(OCSP_REQUEST_get_ext(parsed.get(), nonce)));
    if (request.nonce.size() <= 2 || request.nonce.size() > kMaxNonceBytes) return std::nullopt;
  }
  return request;
}

// RFC 6960 appendix A.1 wants base64, percent-encoded. Clients and proxies also double the slash
// before it, turn "+" into a space, drop the padding, or use the URL alphabet.
std::string DecodeOcspPath(std::string_view path) {
  std::string text(path.substr(std::min(path.find_first_not_of('/'), path.size())));
  std::erase(text, '=');
  std::ranges::replace(text, ' ', '-');
  std::ranges::replace(text, '+', '-');
  std::ranges::replace(text, '/', '_');
  return FromBase64Url(text).value_or("");
}

std::string GoodStatus() { return der::TaggedPrimitive(V_OCSP_CERTSTATUS_GOOD, ""); }

std::string RevokedStatus(Time revoked_at, Reason reason) {
  const std::string stated = reason == Reason::kUnspecified
                                 ? ""
                                 : Tagged(0, {der::Enumerated(std::to_underlying(reason))});
  return Tagged(V_OCSP_CERTSTATUS_REVOKED, {der::GeneralizedTime(revoked_at), stated});
}

std::string UnknownStatus() { return der::TaggedPrimitive(V_OCSP_CERTSTATUS_UNKNOWN, ""); }

std::string SingleResponse(const CertId& id, std::string_view status, Time this_update,
                           Time next_update) {
  return Sequence({id.der, status, der::GeneralizedTime(this_update),
                   Tagged(0, {der::GeneralizedTime(next_update)})});
}

Result<std::string> SignOcspResponse(const certs::Signer& issuer, std::string_view singles,
                                     std::string_view nonce, Time now) {
  const std::string responder_by_key =
      Tagged(2, {der::Value(der::kOctetString, Digest(EVP_sha1(), issuer.public_key().raw()))});
  const std::string extensions =
      nonce.empty() ? "" : Tagged(1, {Sequence({der::Extension(NID_id_pkix_OCSP_Nonce, nonce)})});
  const std::string basic = ANS_TRY(der::Signed(
      issuer,
      Sequence({responder_by_key, der::GeneralizedTime(now), Sequence({singles}), extensions})));
  return Sequence({der::Enumerated(OCSP_RESPONSE_STATUS_SUCCESSFUL),
                   Tagged(0, {Sequence({der::Oid(NID_id_pkix_OCSP_basic),
                                        der::Value(der::kOctetString, basic)})})});
}

std::string OcspErrorResponse(OcspError error) {
  return Sequence({der::Enumerated(std::to_underlying(error))});
}

}  // namespace ans::ca
