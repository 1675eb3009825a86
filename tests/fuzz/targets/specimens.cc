#include "tests/fuzz/targets/specimens.h"

#include <openssl/x509v3.h>

#include <nlohmann/json.hpp>

#include "base/digest.h"
#include "base/openssl.h"
#include "base/text/encoding.h"
#include "tests/fuzz/targets/promises.h"

namespace ans::fuzz {
namespace {

certs::PrivateKey EcKey(char digit) {
  return Sure(certs::PrivateKey::Parse(
      Sure(FromHex("3041020100301306072a8648ce3d020106082a8648ce3d030107042730250201010420" +
                   std::string(64, digit)))));
}

}  // namespace

Time Moment() { return FromUnixSeconds(1'800'000'000); }

const certs::PrivateKey& Key() {
  static const auto kKey = EcKey('1');
  return kKey;
}

certs::PrivateKey EdKey(char digit) {
  return Sure(certs::PrivateKey::Parse(
      Sure(FromHex("302e020100300506032b657004220420" + std::string(64, digit)))));
}

const tlog::SigningKey& LogKey() {
  static const tlog::SigningKey kKey{std::make_shared<certs::PrivateKey>(Key()),
                                     Key().public_key().short_id(), "ra"};
  return kKey;
}

const tlog::SigningKey& BadgeKey() {
  static const tlog::SigningKey kKey{std::make_shared<certs::PrivateKey>(EcKey('2')),
                                     EcKey('2').public_key().short_id(), "ra"};
  return kKey;
}

Json SignedAnew(Json document, const tlog::SigningKey& key) {
  if (!document.is_object() || document.erase("signature") == 0) return document;
  const Json& content = document.contains("data") ? document["data"] : document;
  const std::string signature = Sure(key.Sign(Canonical(content), Moment()));
  document["signature"] = signature;
  return document;
}

certs::Certificate SelfSigned() {
  const Owned<X509, X509_free> made(X509_new());
  X509_set_version(made.get(), X509_VERSION_3);
  ASN1_INTEGER_set(X509_get_serialNumber(made.get()), 200);
  ASN1_TIME_set(X509_getm_notBefore(made.get()), UnixSeconds(Moment() - 1h));
  ASN1_TIME_set(X509_getm_notAfter(made.get()), UnixSeconds(Moment() + 1h));
  X509_NAME* name = X509_get_subject_name(made.get());
  X509_NAME_add_entry_by_txt(name, "CN", MBSTRING_ASC, reinterpret_cast<const unsigned char*>("CA"),
                             -1, -1, 0);
  X509_set_issuer_name(made.get(), name);
  X509_set_pubkey(made.get(), Key().native());
  for (const auto& [nid, value] :
       {std::pair{NID_subject_alt_name, "DNS:a.example.test,URI:ans://v1.0.0.a.example.test"},
        {NID_basic_constraints, "critical,CA:TRUE"},
        {NID_crl_distribution_points, "URI:http://example.test/crl"},
        {NID_info_access, "OCSP;URI:http://example.test/ocsp"}}) {
    const Owned<X509_EXTENSION, X509_EXTENSION_free> extension(
        X509V3_EXT_nconf_nid(nullptr, nullptr, nid, value));
    X509_add_ext(made.get(), extension.get(), -1);
  }
  // Ed25519 signs the same each time, so a kept corpus goes on matching the fingerprint.
  X509_sign(made.get(), EdKey('1').native(), nullptr);
  return Sure(certs::Certificate::FromNative(made.get()));
}

tlog::TreeHead HeadOf(std::int64_t size, const std::string& root) {
  return {"log.test", 1, size, root, 1, Moment(), 2, Sha256(""), "a..b"};
}

std::string DnsAnswer() {
  return Sure(
      FromHex("00018400000100030000000001610474657374000010000"
              "1c00c000500010000003c00040162c00ec024001000010000003c0003026869"
              "c00c004100010000003c000a00010000010003026832"));
}

}  // namespace ans::fuzz
