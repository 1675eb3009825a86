#include "ca/x509/profile.h"

#include <fmt/format.h>
#include <openssl/x509v3.h>

#include <algorithm>
#include <chrono>
#include <map>
#include <optional>
#include <utility>

#include "base/digest.h"
#include "base/random.h"
#include "ca/x509/der.h"
#include "certs/native.h"

namespace ans::ca {
namespace {

using der::Sequence;
using der::Tagged;

constexpr std::size_t kSerialBytes = 16;
constexpr std::size_t kMaxCommonName = 64;

std::string Address(const Options& options, std::string_view path) {
  std::string_view base = options.public_url;
  while (base.ends_with('/')) base.remove_suffix(1);
  return fmt::format("{}/pki/{}", base, path);
}

std::string UriName(std::string_view uri) { return der::TaggedPrimitive(GEN_URI, uri); }

std::string NamePart(int nid, std::string_view text) {
  return der::Value(der::kSet, Sequence({der::Oid(nid), der::Value(der::kUtf8String, text)}));
}

// The key's hash in the name keeps each generation's name its own.
std::string CaName(const Options& options, std::string_view role, const certs::PublicKey& key) {
  return Sequence({NamePart(NID_organizationName, options.organization),
                   NamePart(NID_commonName, fmt::format("ANS {} CA {}", role, key.short_id()))});
}

// RFC 7093 section 2, method 1.
std::string KeyIdentifier(const certs::PublicKey& key) { return Sha256(key.raw()).substr(0, 20); }

std::string KeyIdentifier(const Issuer& issuer) {
  std::string own = issuer.certificate.subject_key_id();
  return own.empty() ? KeyIdentifier(issuer.certificate.public_key()) : own;
}

std::string SubjectKeyId(std::string_view identifier) {
  return der::Extension(NID_subject_key_identifier, der::Value(der::kOctetString, identifier));
}

std::string AuthorityKeyId(const Issuer& issuer) {
  return der::Extension(NID_authority_key_identifier,
                        Sequence({der::TaggedPrimitive(0, KeyIdentifier(issuer))}));
}

std::string ClientAuthOnly() {
  return der::Extension(NID_ext_key_usage, Sequence({der::Oid(NID_client_auth)}));
}

// digitalSignature is there because a CA signs its own OCSP responses.
std::string CaExtensions(std::string_view key_identifier, std::optional<int> path_length) {
  const std::string constraints =
      Sequence({der::Value(der::kBoolean, "\xFF"), path_length ? der::Integer(*path_length) : ""});
  const std::string usage(1,
                          static_cast<char>(KU_DIGITAL_SIGNATURE | KU_KEY_CERT_SIGN | KU_CRL_SIGN));
  return der::CriticalExtension(NID_basic_constraints, constraints) +
         der::CriticalExtension(NID_key_usage, der::Bits(usage, 1)) + SubjectKeyId(key_identifier);
}

std::string IntermediateExtensions(const certs::PublicKey& key) {
  return CaExtensions(KeyIdentifier(key), 0) + ClientAuthOnly();
}

std::string Content(const Terms& terms, const certs::PublicKey& issuer_key,
                    std::string_view issuer_name, std::string_view subject,
                    const certs::PublicKey& key, std::string_view extensions) {
  return Sequence({Tagged(0, {der::Integer(X509_VERSION_3)}), der::Unsigned(terms.serial),
                   der::SignatureAlgorithm(issuer_key), issuer_name,
                   Sequence({der::X509Time(terms.not_before), der::X509Time(terms.not_after)}),
                   subject, key.der(), Tagged(3, {Sequence({extensions})})});
}

// Adds the extensions that lead to the issuer and its revocation services.
std::string ContentUnder(const Options& options, const Terms& terms, const Issuer& issuer,
                         std::string_view subject, const certs::PublicKey& key,
                         std::string extensions) {
  const std::string access =
      Sequence({Sequence({der::Oid(NID_ad_OCSP), UriName(OcspUrl(options))}),
                Sequence({der::Oid(NID_ad_ca_issuers), UriName(IssuerUrl(options, issuer.id))})});
  const std::string points =
      Sequence({Sequence({Tagged(0, {Tagged(0, {UriName(CrlUrl(options, issuer.id))})})})});
  extensions += AuthorityKeyId(issuer) + der::Extension(NID_info_access, access) +
                der::Extension(NID_crl_distribution_points, points);
  return Content(terms, issuer.certificate.public_key(), issuer.name(), subject, key, extensions);
}

// RFC 5280 section 5.3.1 leaves the reason out when it is unspecified.
std::string EntryExtensions(Reason reason) {
  if (reason == Reason::kUnspecified) return "";
  return Sequence({der::Extension(NID_crl_reason, der::Enumerated(std::to_underlying(reason)))});
}

}  // namespace

std::string OcspUrl(const Options& options) { return Address(options, "ocsp"); }

std::string CrlUrl(const Options& options, std::string_view issuer_id) {
  return Address(options, fmt::format("crl/{}.crl", issuer_id));
}

std::string IssuerUrl(const Options& options, std::string_view issuer_id) {
  return Address(options, fmt::format("issuers/{}.cer", issuer_id));
}

Time Backdated(Time now, Duration lifetime) {
  return std::chrono::floor<std::chrono::seconds>(now - std::min<Duration>(1min, lifetime / 100));
}

Terms NewTerms(Time now, Duration lifetime, Time limit) {
  Terms terms{.not_before = Backdated(now, lifetime)};
  do {
    terms.serial = RandomBytes(kSerialBytes);
  } while (terms.serial.starts_with('\0'));
  const Time wanted = std::chrono::ceil<std::chrono::seconds>(terms.not_before + lifetime);
  terms.not_after = std::min(wanted, limit);
  return terms;
}

std::string IdentityContent(const Options& options, const Terms& terms, const Issuer& issuer,
                            const IssueRequest& request) {
  std::string names = der::TaggedPrimitive(GEN_DNS, request.host);
  for (const std::string& uri : request.uris) names += UriName(uri);

  // A host that does not fit leaves the subject empty, which makes the other names critical.
  const bool fits = request.host.size() <= kMaxCommonName;
  const std::string subject = Sequence({fits ? NamePart(NID_commonName, request.host) : ""});
  const auto names_extension = fits ? der::Extension : der::CriticalExtension;
  const std::string usage(1, static_cast<char>(KU_DIGITAL_SIGNATURE));
  return ContentUnder(options, terms, issuer, subject, request.public_key,
                      der::CriticalExtension(NID_basic_constraints, Sequence({})) +
                          der::CriticalExtension(NID_key_usage, der::Bits(usage, 7)) +
                          ClientAuthOnly() + SubjectKeyId(KeyIdentifier(request.public_key)) +
                          names_extension(NID_subject_alt_name, Sequence({names})));
}

std::string RootContent(const Options& options, const Terms& terms, const certs::PublicKey& key) {
  const std::string name = CaName(options, "Root", key);
  return Content(terms, key, name, name, key, CaExtensions(KeyIdentifier(key), std::nullopt));
}

std::string IntermediateContent(const Options& options, const Terms& terms, const Issuer& issuer,
                                const certs::PublicKey& key) {
  return ContentUnder(options, terms, issuer, CaName(options, "Identity", key), key,
                      IntermediateExtensions(key));
}

std::string CrossContent(const Options& options, const Terms& terms, const Issuer& issuer,
                         const Issuer& root) {
  std::string extensions = CaExtensions(KeyIdentifier(root), root.path_length());
  const X509* original = root.certificate.native();
  for (const int nid : {NID_name_constraints, NID_ext_key_usage}) {
    const int index = X509_get_ext_by_NID(original, nid, -1);
    if (index >= 0)
      extensions += certs::native::Encode(i2d_X509_EXTENSION, X509_get_ext(original, index));
  }
  return ContentUnder(options, terms, issuer, root.name(), root.certificate.public_key(),
                      extensions);
}

std::string IntermediateRequestContent(const Options& options, const certs::PublicKey& key) {
  const std::string wanted = der::Value(der::kSet, Sequence({IntermediateExtensions(key)}));
  return Sequence({der::Integer(X509_REQ_VERSION_1), CaName(options, "Identity", key), key.der(),
                   Tagged(0, {Sequence({der::Oid(NID_ext_req), wanted})})});
}

std::string CrlContent(const Issuer& issuer, std::int64_t number, Time this_update,
                       Time next_update, std::span<const CrlEntry> entries) {
  std::map<Reason, std::string> extensions;
  std::string list;
  for (const auto& [serial, revoked_at, reason] : entries) {
    const auto [known, added] = extensions.try_emplace(reason);
    if (added) known->second = EntryExtensions(reason);
    list += Sequence({der::Unsigned(serial), der::X509Time(revoked_at), known->second});
  }
  return Sequence({der::Integer(X509_CRL_VERSION_2),
                   der::SignatureAlgorithm(issuer.certificate.public_key()), issuer.name(),
                   der::X509Time(this_update), der::X509Time(next_update),
                   entries.empty() ? "" : Sequence({list}),
                   Tagged(0, {Sequence({AuthorityKeyId(issuer),
                                        der::Extension(NID_crl_number, der::Integer(number))})})});
}

}  // namespace ans::ca
