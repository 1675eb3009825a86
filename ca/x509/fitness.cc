#include "ca/x509/fitness.h"

#include <fmt/format.h>
#include <openssl/x509v3.h>

#include <string>

#include "base/openssl.h"
#include "base/text/strings.h"
#include "ca/x509/der.h"

namespace ans::ca {
namespace {

using NameConstraints = Owned<NAME_CONSTRAINTS, NAME_CONSTRAINTS_free>;

constexpr int kMinSecurityBits = 112;

NameConstraints ConstraintsOf(const certs::Certificate& certificate) {
  return NameConstraints(static_cast<NAME_CONSTRAINTS*>(
      X509_get_ext_d2i(certificate.native(), NID_name_constraints, nullptr, nullptr)));
}

// Each of these returns what is wrong, or nothing.

std::string FaultInNames(const certs::Certificate& certificate) {
  const NameConstraints constraints = ConstraintsOf(certificate);
  if (!constraints) return "";
  for (int i = 0; i < sk_GENERAL_SUBTREE_num(constraints->permittedSubtrees); ++i) {
    if (sk_GENERAL_SUBTREE_value(constraints->permittedSubtrees, i)->base->type == GEN_DIRNAME) {
      return "has name constraints on the subject, which in an identity certificate is only a host";
    }
  }
  for (int i = 0; i < sk_GENERAL_SUBTREE_num(constraints->excludedSubtrees); ++i) {
    int type = 0;
    const void* name = GENERAL_NAME_get0_value(
        sk_GENERAL_SUBTREE_value(constraints->excludedSubtrees, i)->base, &type);
    if (type == GEN_DNS && ASN1_STRING_length(static_cast<const ASN1_STRING*>(name)) == 0) {
      return "has name constraints that exclude every DNS name";
    }
  }
  return "";
}

std::string FaultInPolicy(const certs::Certificate& certificate) {
  const Owned<POLICY_CONSTRAINTS, POLICY_CONSTRAINTS_free> policy(static_cast<POLICY_CONSTRAINTS*>(
      X509_get_ext_d2i(certificate.native(), NID_policy_constraints, nullptr, nullptr)));
  if (!policy || policy->requireExplicitPolicy == nullptr) return "";
  return "requires an explicit certificate policy, and identity certificates have none";
}

// `depth` is the number of CAs between this one and an identity certificate.
std::string FaultInAuthority(const certs::Certificate& certificate, int depth, bool root,
                             Time now) {
  X509* native = certificate.native();
  if ((X509_get_extension_flags(native) & EXFLAG_CA) == 0) {
    return "is not a CA: its basic constraints must say CA:TRUE";
  }
  if ((X509_get_key_usage(native) & KU_KEY_CERT_SIGN) == 0)
    return "lacks the keyCertSign key usage";
  if ((X509_get_extended_key_usage(native) & XKU_SSL_CLIENT) == 0) {
    return "has an extended key usage without clientAuth";
  }
  if (now < certificate.not_before()) {
    return "is not valid until " + FormatTime(certificate.not_before());
  }
  if (now >= certificate.not_after()) return "expired at " + FormatTime(certificate.not_after());
  if (const auto limit = X509_get_pathlen(native); limit >= 0 && limit < depth) {
    return fmt::format("has a path length of {}, but the chain puts {} below it", limit, depth);
  }
  int bits = 0;
  if (!root && (X509_get_signature_info(native, nullptr, nullptr, &bits, nullptr) != 1 ||
                bits < kMinSecurityBits)) {
    return "is signed with a weak or unknown algorithm";
  }
  if (EVP_PKEY_get_security_bits(X509_get0_pubkey(native)) < kMinSecurityBits) {
    return "has a weak key";
  }
  const std::string fault = FaultInNames(certificate);
  return fault.empty() ? FaultInPolicy(certificate) : fault;
}

std::string FaultInIssuer(const certs::Certificate& certificate) {
  if ((X509_get_key_usage(certificate.native()) & KU_CRL_SIGN) == 0) {
    return "lacks the cRLSign key usage, so it could not sign its CRL";
  }
  if (certificate.subject_key_id().empty()) return "has no subject key identifier";
  const Status strength = certificate.public_key().CheckStrength();
  return strength ? "" : "has a key that we cannot use: " + strength.error().message;
}

Status Judge(const certs::Certificate& certificate, const std::string& fault) {
  if (fault.empty()) return {};
  return Fail(ErrorKind::kInvalid, "ISSUER_UNFIT", Quote(certificate.subject()) + " " + fault);
}

}  // namespace

Status CheckFitToIssue(const certs::Chain& chain, Time now) {
  int depth = 0;
  for (const certs::Certificate& certificate : chain) {
    ANS_TRY(Judge(certificate,
                  FaultInAuthority(certificate, depth++, certificate == chain.back(), now)));
  }
  ANS_TRY(Judge(chain.front(), FaultInIssuer(chain.front())));

  // OpenSSL finds the rest, such as a critical extension that no peer would understand.
  const certs::Roots root = ANS_TRY(certs::Roots::Of({chain.back()}));
  const auto path = root.Verify(chain, now, certs::Usage::kAny);
  return Judge(chain.front(), path ? "" : "does not verify: " + path.error().message);
}

bool HasNameConstraints(const certs::Certificate& certificate) {
  return X509_get_ext_by_NID(certificate.native(), NID_name_constraints, -1) >= 0;
}

Status CheckNameConstraints(const certs::Certificate& authority, std::string_view content,
                            const certs::PublicKey& issuer_key) {
  const NameConstraints constraints = ConstraintsOf(authority);
  if (!constraints) return {};
  const certs::Certificate unsigned_trial = ANS_TRY(certs::Certificate::FromDer(
      der::Sequence({content, der::SignatureAlgorithm(issuer_key), der::Bits("none")})));
  // This call makes OpenSSL read the alternative names.
  X509_check_purpose(unsigned_trial.native(), -1, 0);
  const int verdict = NAME_CONSTRAINTS_check(unsigned_trial.native(), constraints.get());
  if (verdict == X509_V_OK) return {};
  return Fail(ErrorKind::kForbidden, "NAME_NOT_PERMITTED",
              fmt::format("the name constraints of {} do not allow {} or one of its URIs: {}",
                          Quote(authority.subject()), Join(unsigned_trial.names().dns, ", "),
                          X509_verify_cert_error_string(verdict)));
}

}  // namespace ans::ca
