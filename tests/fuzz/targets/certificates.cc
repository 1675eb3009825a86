#include <nlohmann/json.hpp>

#include "acme/documents.h"
#include "acme/list/holds.h"
#include "acme/reply.h"
#include "base/digest.h"
#include "base/text/encoding.h"
#include "ca/bundle/bundle.h"
#include "ca/bundle/federation.h"
#include "ca/status/ocsp_wire.h"
#include "certs/chain.h"
#include "certs/csr.h"
#include "certs/jws.h"
#include "certs/jwt.h"
#include "tests/fuzz/targets/families.h"
#include "tests/fuzz/targets/promises.h"
#include "tests/fuzz/targets/specimens.h"

namespace ans::fuzz {
namespace {

bool KeyFiles(Input input) {
  const auto csr = certs::Csr::Parse(input);
  if (csr) AnyOf(csr->CheckForServer("a.example.test"), csr->CheckForIdentity("a.example.test"));
  const auto chain = certs::ParseChain(input);
  for (const certs::Certificate& one : chain.value_or(certs::Chain())) {
    Promise(Sure(certs::Certificate::Parse(one.pem())) == one, "a certificate reads back changed");
    AnyOf(one.subject().size(), one.serial().size(), one.crl_urls().size(), one.ocsp_urls().size(),
          one.issuer_urls().size(), one.Covers("a.example.test"), one.public_key().CheckStrength());
  }
  return AnyOf(csr, chain, certs::PrivateKey::Parse(input), certs::PublicKey::Parse(input));
}

bool Jose(Input input) {
  const certs::PublicKey& key = Key().public_key();
  const Json json = ParseJson(input).value_or(nullptr);
  const std::string token =
      json.is_object() ? Sure(certs::SignCompact(Key(), {.kid = "k"}, input)) : std::string(input);
  return AnyOf(certs::PeekHeader(input), certs::PeekHeader(Base64Url(input) + "..AA"),
               certs::VerifyDetachedBytes(key, input, "{}"),
               certs::VerifyJwt(token, {{"k", key}}, {"issuer", "audience"}, Moment()),
               certs::PublicKey::FromJwk(json), certs::ParseKeySet(json),
               certs::VerifyObject(key, json));
}

bool OcspRequests(Input input) {
  Promise(ca::DecodeOcspPath(Base64(input)) == input || Base64(input).starts_with('/'),
          "a GET is misread");
  return AnyOf(ca::ParseOcspRequest(input), ca::ParseOcspRequest(ca::DecodeOcspPath(input)));
}

// Each is tried both as a success and as a refusal.
bool AcmeReplies(Input input) {
  const acme::Reply refusal({.status = 400, .body = std::string(input)});
  const Status refused = refusal.Check();
  Promise(!refused && IsUtf8(refused.error().message), "a refusal is misread");
  const std::string scope = acme::ScopeOfLimit(refused.error().message, "a.b.test");
  Promise(scope.empty() || scope.ends_with("b.test"), "a limit covers another host");
  const auto object = acme::Reply({.status = 200, .body = std::string(input)}).Object();
  if (!object) return false;
  const Json challenge = acme::DnsChallenge(*object);
  if (challenge.contains("error")) (void)acme::ErrorOfProblem(challenge["error"], 403);
  const auto window = acme::ParseRenewalInfo(*object);
  Promise(!window || window->start < window->end, "a renewal window is empty");
  return AnyOf(window, acme::ParseDirectory(*object), acme::OnlyAuthorization(*object),
               acme::Required(challenge, "token"), !refusal.problem().empty());
}

std::vector<std::string> AcmeSeeds() {
  return {R"({"newNonce": "a", "newAccount": "b", "newOrder": "c", "revokeCert": "d",
    "keyChange": "e", "renewalInfo": "f", "meta": {"termsOfService": "g"}})",
          R"({"status": "pending", "authorizations": ["https://example.test/a"]})",
          R"({"challenges": [{"type": "http-01"}, {"type": "dns-01", "token": "t",
    "error": {"type": "urn:ietf:params:acme:error:dns", "detail": "a"}}]})",
          R"({"suggestedWindow": {"start": "2026-01-02T03:04:05Z", "end": "2026-01-03T03:04:05Z"},
    "explanationURL": "https://example.test/"})",
          R"({"type": "urn:ietf:params:acme:error:compound", "detail": "a",
    "subproblems": [{"type": "dns", "detail": "c"}]})"};
}

bool TrustDocuments(Input input, const std::string& root_pin) {
  const auto json = ParseJson(input);
  const std::string file = json ? DumpJson(SignedAnew(*json)) : std::string(input);
  const bool first = ca::VerifyFirstBundle(file, root_pin, Moment()).has_value();
  const bool next = ca::VerifyNextBundle(file, file, Moment()).has_value();
  Promise(next || !first, "a bundle does not follow from itself");
  return AnyOf(first, ca::VerifyFederationList(file, Key().public_key(), file, Moment()));
}

std::vector<std::string> TrustSeeds(const certs::Certificate& root) {
  const ca::Edition edition{1, Moment() - 1h, Moment() + 1h};
  Json keys = Json::array();
  const ca::EndorsingRoot endorser{root, Key()};
  Sure(ca::AppendBundleKey(keys, Key().public_key(), nullptr, &endorser));
  Sure(ca::AppendBundleKey(keys, Key().public_key(), &Key(), nullptr));
  const ca::Registrar member{"one", "https://example.test", {root}, {{"k", Key().public_key()}}};
  return {Sure(ca::SignBundle(Key(), {edition, {root}}, keys)),
          Sure(ca::SignFederationList(Key(), {"Test", edition, {member}}))};
}

}  // namespace

std::vector<Target> CertificateTargets() {
  const certs::Certificate root = SelfSigned();
  const certs::Csr csr = Sure(certs::Csr::Create(Key(), {.dns = {"a.example.test"}}));
  const Json claims{{"iss", "issuer"},
                    {"aud", "audience"},
                    {"exp", UnixSeconds(Moment() + 1h)},
                    {"nbf", 1},
                    {"iat", 1}};
  const Json jwk = certs::PublishedJwk({"k", Key().public_key()});
  const std::string sha1(40, '1');
  return {
      {"key_files",
       KeyFiles,
       {csr.pem(), csr.der(), "text\r\n" + root.pem() + root.pem(), root.der(), Key().pem(),
        Key().der(), Key().public_key().der()}},
      {"jose",
       Jose,
       {Sure(certs::SignJwt(Key(), "k", claims)), DumpJson(jwk), DumpJson(claims),
        R"({"alg": "ES256", "kid": "k", "typ": "JWT", "tsp": 1, "timestamp": 1, "raid": "ra"})",
        Sure(certs::SignDetachedBytes(Key(), {.kid = "k", .time = Moment(), .raid = "ra"}, "{}")),
        DumpJson({{"keys", Json::array({jwk})}}),
        DumpJson(Sure(certs::SignObject(Key(), {}, claims)))}},
      {"ocsp",
       OcspRequests,
       {Sure(FromHex("30423040303e303c303a300906052b0e03021a05000414" + sha1 + "0414" + sha1 +
                     "020101"))}},
      {"acme", AcmeReplies, AcmeSeeds()},
      {"trust",
       [pin = FormatDigest(root.fingerprint())](Input input) { return TrustDocuments(input, pin); },
       TrustSeeds(root)},
  };
}

}  // namespace ans::fuzz
