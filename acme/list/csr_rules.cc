#include "acme/list/csr_rules.h"

#include <fmt/format.h>
#include <openssl/core_names.h>

#include <algorithm>
#include <array>

#include "base/text/strings.h"
#include "certs/native.h"

namespace ans::acme {
namespace {

Failure NotTaken(std::string_view what, std::string_view remedy) {
  return Fail(ErrorKind::kInvalid, "INVALID_CSR",
              fmt::format("the ACME CA does not take {}; make the CSR {}", what, remedy));
}

// Let's Encrypt's rules, which are the strictest.
Status CheckPlainKey(const certs::PublicKey& key) {
  constexpr std::string_view kRemedy = "for a P-256, P-384 or RSA key of 2048, 3072 or 4096 bits";
  if (key.type() == certs::KeyType::kEd25519) return NotTaken("an Ed25519 key", kRemedy);
  if (key.type() != certs::KeyType::kRsa) return {};
  if (key.bits() % 1024 != 0) {
    return NotTaken(fmt::format("an RSA key of {} bits", key.bits()), kRemedy);
  }
  std::size_t exponent = 0;
  if (EVP_PKEY_get_size_t_param(key.native(), OSSL_PKEY_PARAM_RSA_E, &exponent) != 1 ||
      exponent != 65537) {
    return NotTaken("this RSA key's exponent", "for a key with the exponent 65537");
  }
  return {};
}

Status CheckSignatureAlgorithm(const certs::Csr& csr, bool any_key) {
  constexpr std::array kPlain{NID_sha256WithRSAEncryption, NID_sha384WithRSAEncryption,
                              NID_sha512WithRSAEncryption, NID_ecdsa_with_SHA256,
                              NID_ecdsa_with_SHA384,       NID_ecdsa_with_SHA512};
  constexpr std::array kOthers{NID_ED25519, NID_rsassaPss, NID_sha1WithRSAEncryption,
                               NID_ecdsa_with_SHA1};
  const auto request = certs::native::Decode<X509_REQ_free>(d2i_X509_REQ, csr.der());
  if (!request) return Internal("cannot read a CSR again");
  const int algorithm = X509_REQ_get_signature_nid(request.get());
  if (std::ranges::count(kPlain, algorithm) > 0) return {};
  if (any_key && std::ranges::count(kOthers, algorithm) > 0) return {};
  return NotTaken(fmt::format("a CSR signed with {}", OBJ_nid2ln(algorithm)),
                  "with SHA-256, SHA-384 or SHA-512, and without RSA-PSS");
}

}  // namespace

Status CheckAgainst(const CsrRules& rules, const certs::Csr& csr) {
  if (!rules.any_key) ANS_TRY(CheckPlainKey(csr.public_key()));
  ANS_TRY(CheckSignatureAlgorithm(csr, rules.any_key));
  const certs::Names& names = csr.names();
  if (rules.uri_names || names.uris.empty()) return {};
  return NotTaken("the URI name " + Quote(names.uris[0]),
                  fmt::format("without it: openssl req -new -key KEY -subj / -addext "
                              "subjectAltName=DNS:{}",
                              names.dns.empty() ? "HOST" : Printable(names.dns[0])));
}

}  // namespace ans::acme
