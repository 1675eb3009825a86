#include "certs/certificate.h"

#include <openssl/x509v3.h>

#include <ctime>

#include "base/digest.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "certs/native.h"
#include "certs/pem.h"
#include "certs/recent.h"

namespace ans::certs {
namespace {

Failure BadCertificate(std::string message) {
  ERR_clear_error();
  return Fail(ErrorKind::kInvalid, "INVALID_CERTIFICATE", std::move(message));
}

std::optional<Time> ReadTime(const ASN1_TIME* time) {
  std::tm parts{};
  if (ASN1_TIME_to_tm(time, &parts) != 1) return std::nullopt;
  return FromUnixSeconds(timegm(&parts));
}

std::string FormatName(const X509_NAME* name) {
  const Owned<BIO, BIO_free> out(BIO_new(BIO_s_mem()));
  X509_NAME_print_ex(out.get(), name, 0, XN_FLAG_RFC2253 & ~ASN1_STRFLGS_ESC_MSB);
  char* text = nullptr;
  const auto size = static_cast<std::size_t>(BIO_get_mem_data(out.get(), &text));
  return size == 0 ? std::string() : std::string(text, size);
}

void AddUrl(const GENERAL_NAME* name, std::vector<std::string>& urls) {
  if (name->type == GEN_URI) urls.push_back(native::Bytes(name->d.uniformResourceIdentifier));
}

std::vector<std::string> AccessUrls(const X509* certificate, int method) {
  const Owned<AUTHORITY_INFO_ACCESS, AUTHORITY_INFO_ACCESS_free> access(
      static_cast<AUTHORITY_INFO_ACCESS*>(
          X509_get_ext_d2i(certificate, NID_info_access, nullptr, nullptr)));
  std::vector<std::string> urls;
  for (int i = 0; i < sk_ACCESS_DESCRIPTION_num(access.get()); ++i) {
    const ACCESS_DESCRIPTION* entry = sk_ACCESS_DESCRIPTION_value(access.get(), i);
    if (OBJ_obj2nid(entry->method) == method) AddUrl(entry->location, urls);
  }
  return urls;
}

}  // namespace

Result<std::string> ParseSerial(std::string_view text) {
  std::string hex = Lower(Trim(text));
  if (hex.starts_with("0x")) hex.erase(0, 2);
  std::erase_if(hex, [](char c) { return c == ':' || c == ' '; });
  if (hex.empty() || hex.find_first_not_of("0123456789abcdef") != std::string::npos) {
    return Invalid(Quote(text) + " is not a serial number in hex");
  }
  hex.erase(0, hex.find_first_not_of('0'));
  if (hex.empty()) return "00";
  return hex.size() % 2 == 0 ? hex : "0" + hex;
}

std::string FormatSerial(const ASN1_INTEGER* serial) {
  const native::NumberPtr number(ASN1_INTEGER_to_BN(serial, nullptr));
  if (!number) return {};
  return (BN_is_negative(number.get()) != 0 ? "-" : "") + Hex(native::FromNumber(number.get(), 1));
}

struct Certificate::State {
  Owned<X509, X509_free> certificate;
  std::string der;
  std::string fingerprint;
  PublicKey public_key;
  Names names;
  Time not_before;
  Time not_after;
};

Result<Certificate> Certificate::FromDer(std::string_view der) {
  return ParseOnce<Certificate>(der, [&]() -> Result<Certificate> {
    auto certificate = native::Decode<X509_free>(d2i_X509, der);
    if (!certificate) return BadCertificate("not an X.509 certificate");
    auto key = PublicKey::FromNative(X509_get_X509_PUBKEY(certificate.get()));
    if (!key) return BadCertificate(key.error().message);
    auto names = native::ReadNames(X509_get_subject_name(certificate.get()),
                                   X509_get0_extensions(certificate.get()));
    // This also fills OpenSSL's cache of extensions, before any other thread can see it.
    if (!names || (X509_get_extension_flags(certificate.get()) & EXFLAG_INVALID) != 0) {
      return BadCertificate("the certificate's names or extensions are malformed");
    }
    const auto not_before = ReadTime(X509_get0_notBefore(certificate.get()));
    const auto not_after = ReadTime(X509_get0_notAfter(certificate.get()));
    if (!not_before || !not_after) return BadCertificate("the certificate's dates are malformed");
    return Certificate(std::make_shared<State>(State{std::move(certificate), std::string(der),
                                                     Sha256(der), *std::move(key),
                                                     *std::move(names), *not_before, *not_after}));
  });
}

Result<Certificate> Certificate::Parse(std::string_view file) {
  const auto der = ReadOnePem(file, {"CERTIFICATE", "X509 CERTIFICATE"});
  if (!der) return BadCertificate(der.error().message);
  return FromDer(*der);
}

Result<Certificate> Certificate::FromNative(const X509* certificate) {
  return FromDer(native::Encode(i2d_X509, certificate));
}

const std::string& Certificate::der() const { return state_->der; }
std::string Certificate::pem() const { return WritePem("CERTIFICATE", der()); }
const std::string& Certificate::fingerprint() const { return state_->fingerprint; }
std::string Certificate::serial() const { return FormatSerial(X509_get0_serialNumber(native())); }
std::string Certificate::subject() const { return FormatName(X509_get_subject_name(native())); }
std::string Certificate::issuer() const { return FormatName(X509_get_issuer_name(native())); }
Time Certificate::not_before() const { return state_->not_before; }
Time Certificate::not_after() const { return state_->not_after; }
const Names& Certificate::names() const { return state_->names; }
const PublicKey& Certificate::public_key() const { return state_->public_key; }
bool Certificate::is_ca() const { return (X509_get_extension_flags(native()) & EXFLAG_CA) != 0; }
X509* Certificate::native() const { return state_->certificate.get(); }

std::string Certificate::subject_key_id() const {
  return native::Bytes(X509_get0_subject_key_id(native()));
}

std::string Certificate::authority_key_id() const {
  return native::Bytes(X509_get0_authority_key_id(native()));
}

std::vector<std::string> Certificate::crl_urls() const {
  const Owned<CRL_DIST_POINTS, CRL_DIST_POINTS_free> points(static_cast<CRL_DIST_POINTS*>(
      X509_get_ext_d2i(native(), NID_crl_distribution_points, nullptr, nullptr)));
  std::vector<std::string> urls;
  for (int i = 0; i < sk_DIST_POINT_num(points.get()); ++i) {
    const DIST_POINT_NAME* point = sk_DIST_POINT_value(points.get(), i)->distpoint;
    if (point == nullptr || point->type != 0) continue;  // 0 is a full name
    for (int j = 0; j < sk_GENERAL_NAME_num(point->name.fullname); ++j) {
      AddUrl(sk_GENERAL_NAME_value(point->name.fullname, j), urls);
    }
  }
  return urls;
}

std::vector<std::string> Certificate::ocsp_urls() const {
  return AccessUrls(native(), NID_ad_OCSP);
}

std::vector<std::string> Certificate::issuer_urls() const {
  return AccessUrls(native(), NID_ad_ca_issuers);
}

bool Certificate::Covers(std::string_view host) const {
  // To OpenSSL a leading dot means any subdomain.
  if (host.empty() || host.front() == '.') return false;
  return X509_check_host(native(), host.data(), host.size(),
                         X509_CHECK_FLAG_NEVER_CHECK_SUBJECT | X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS,
                         nullptr) == 1;
}

bool Certificate::IssuedBy(const Certificate& issuer) const {
  const bool issued =
      X509_NAME_cmp(X509_get_issuer_name(native()), X509_get_subject_name(issuer.native())) == 0 &&
      X509_verify(native(), issuer.public_key().native()) == 1;
  ERR_clear_error();
  return issued;
}

}  // namespace ans::certs
