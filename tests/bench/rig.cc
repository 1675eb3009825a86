#include <fmt/format.h>
#include <openssl/x509v3.h>

#include "base/digest.h"
#include "base/openssl.h"
#include "base/os/file.h"
#include "base/text/strings.h"
#include "certs/chain.h"
#include "certs/csr.h"
#include "certs/jwt.h"
#include "tests/bench/bench.h"

namespace ans::bench {
namespace {

// Pebble slows with every order, so a large registry is filled with certificates made here.
std::string OwnCertificate(const Rig& rig, const certs::PublicKey& key, const std::string& host) {
  static const auto kIssuer =
      Must(certs::Certificate::Parse(Must(ReadFile(rig.Env("ANS_TESTNET_WEB_CA_CERT")))));
  static const auto kIssuerKey =
      Must(certs::PrivateKey::Parse(Must(ReadFile(rig.Env("ANS_TESTNET_WEB_CA_KEY")))));
  const Owned<X509, X509_free> leaf(X509_new());
  X509_set_version(leaf.get(), X509_VERSION_3);
  ASN1_INTEGER_set_uint64(X509_get_serialNumber(leaf.get()), std::hash<std::string>()(host));
  X509_set_issuer_name(leaf.get(), X509_get_subject_name(kIssuer.native()));
  X509_gmtime_adj(X509_getm_notBefore(leaf.get()), -60);
  X509_gmtime_adj(X509_getm_notAfter(leaf.get()), 90L * 86400);
  const Owned<X509_EXTENSION, X509_EXTENSION_free> names(X509V3_EXT_conf_nid(
      nullptr, nullptr, NID_subject_alt_name, ("critical,DNS:" + host).c_str()));
  X509_add_ext(leaf.get(), names.get(), -1);
  Must(key.CopyTo(leaf.get()));
  Must(kIssuerKey.SignCertificate(leaf.get()));
  return Must(certs::Certificate::FromNative(leaf.get())).pem();
}

}  // namespace

Rig::Rig(Sizes sizes)
    : sizes(sizes),
      issuer_key(Must(certs::PrivateKey::Generate())),
      agent_key_(Must(certs::PrivateKey::Generate())) {
  const Json keys{{"keys", {certs::PublishedJwk({"bench", issuer_key.public_key()})}}};
  const std::string config = Env("ANS_CONFIG");
  Must(WriteFileAtomically(
      config,
      fmt::format("{}\n[log.producer_jwt]\nkeys_file = '{}'\nissuer = 'bench'\naudience = 'ans'\n",
                  Must(ReadFile(config)), dir.Write("jwks.json", keys.dump()))));
  testnet.Control("stop", "ansd");
  testnet.Control("start", "ansd");

  const std::string schema = R"({"type": "object"})";
  card_ = {{"name", "Support agent"},
           {"description", "Answers questions about orders."},
           {"capabilities", {{{"name", "lookupOrder"}, {"protocol", "a2a"}}}},
           {"protocolExtensions",
            {{"a2a",
              {{"schema", Env("ANS_WEB_URL") + "/schema.json"},
               {"hash", FormatDigest(Sha256(schema))}}}}}};
  Must(WriteFileAtomically(Env("ANS_WEB_ROOT") + "/schema.json", schema));
  Must(WriteFileAtomically(Env("ANS_WEB_ROOT") + "/card.json", card_.dump()));
}

Json Rig::Call(const std::string& key, const std::string& method, const std::string& url,
               const std::string& body) {
  http::Call call{.method = method,
                  .url = url.starts_with('/') ? Env("ANS_URL") + url : url,
                  .body = body,
                  .timeout = 5min};
  if (!key.empty()) call.headers.Add("Authorization", "Bearer " + key);
  return Must(client.SendForJson(call));
}

std::string Rig::Download(const std::string& url) {
  http::Response response = Must(client.Send({.url = url}));
  if (response.status != 200) throw std::runtime_error(url + ": " + response.body);
  return std::move(response.body);
}

double Rig::ResidentMegabytes() {
  const std::string pid = Split(Must(ReadFile(testnet.dir() / "ansd.pid")), ' ')[0];
  const std::string status = Must(ReadFile("/proc/" + pid + "/status"));
  const auto megabytes = [&](const std::string& field) {
    return std::stod(status.substr(status.find(field) + field.size())) / 1024;
  };
  peak_megabytes = megabytes("VmHWM:");
  return megabytes("VmRSS:");
}

std::string Rig::NewRequest(bool own_certificate) {
  const std::string label = test::UniqueLabel();
  const std::string host = label + ".knot.test";
  // The registry does the same work whether or not hosts share a key.
  const std::string csr = Must(certs::Csr::Create(agent_key_, {.dns = {host}})).pem();
  Json request{{"request_type", "new_registration"},
               {"fqdn", host},
               {"ansName_components",
                {{"protocol", "a2a"},
                 {"agentName", label},
                 {"primary_capability", "support"},
                 {"providerID", Env("ANS_PROVIDER_ID")},
                 {"version", "v1.0.0"}}},
               {"identity_certificate_csr", csr},
               {"agent_card_url", Env("ANS_WEB_URL") + "/card.json"},
               {"agent_card_payload", card_}};
  if (own_certificate) {
    request["server_certificate"] = OwnCertificate(*this, agent_key_.public_key(), host);
  } else {
    request["server_certificate_csr"] = csr;
  }
  return request.dump();
}

Json Rig::Register(const std::string& request) {
  const std::string id = Call(Env("ANS_API_KEY"), "POST", "/register", request)["registration_id"];
  Json status = Call(Env("ANS_API_KEY"), "GET", "/registrations/" + id + "?wait=120");
  if (status["state"] != "ACTIVE") throw std::runtime_error("not active: " + status.dump());
  return status;
}

}  // namespace ans::bench
