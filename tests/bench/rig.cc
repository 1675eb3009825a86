#include <fmt/format.h>
#include <openssl/x509v3.h>
#include <unistd.h>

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
std::string OwnCertificate(const Rig& rig, const certs::PrivateKey& key, const std::string& host) {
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
  X509_set_pubkey(leaf.get(), key.native());
  X509_sign(leaf.get(), kIssuerKey.native(), EVP_sha256());
  return Must(certs::Certificate::FromNative(leaf.get())).pem();
}

}  // namespace

Rig::Rig(Sizes sizes) : sizes(sizes), issuer_key(Must(certs::PrivateKey::Generate())) {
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

std::map<std::string, double> Rig::ProcessorTimes() const {
  std::map<std::string, std::string> servers{{std::to_string(getpid()), "the load"}};
  for (const std::string name : {"ansd", "postgres", "pebble", "knot", "coredns"}) {
    servers[Split(Must(ReadFile(testnet.dir() / (name + ".pid"))), ' ')[0]] = name;
  }
  std::map<std::string, double> times;
  for (const auto& process : std::filesystem::directory_iterator("/proc")) {
    const std::string stat = ReadFile(process.path() / "stat").value_or("");
    if (!stat.contains(") ") || process.is_symlink()) continue;
    // From the state on: the parent is second, and four times follow the eleventh (proc(5)).
    const auto fields = Split(stat.substr(stat.rfind(") ") + 2), ' ');
    auto server = servers.find(process.path().filename());
    if (server == servers.end()) server = servers.find(fields.at(1));
    if (server == servers.end()) continue;
    for (std::size_t i = 11; i < 15; ++i) {
      times[server->second] +=
          std::stod(fields.at(i)) * 1000 / static_cast<double>(sysconf(_SC_CLK_TCK));
    }
  }
  return times;
}

void Rig::AddProcessorTimes(double count, const std::function<void()>& work) {
  auto before = ProcessorTimes();
  work();
  for (const auto& [name, time] : ProcessorTimes()) {
    const double each = (time - before[name]) / count;
    if (each >= 0.005) table.Add("  processor time for each, in " + name, "ms", {each});
  }
}

void Rig::Rest() const {
  db::Database database({.url = Env("ANS_DATABASE_URL"), .statement_timeout = 30min});
  Must(database.Query("VACUUM ANALYZE"));
  Must(database.Query("CHECKPOINT"));
}

std::unique_ptr<dns::Zones> Rig::AsOwner() const {
  const dns::Rfc2136Options knot{Must(http::Endpoint::Parse(Env("ANS_OWNER_DNS"))),
                                 Must(dns::TsigKey::Parse(Env("ANS_OWNER_TSIG")))};
  auto zones = std::make_unique<dns::Zones>();
  Must(zones->Configure({{Must(dns::Name::Parse("knot.test")), knot},
                         {Must(dns::Name::Parse(kZoneOfCopies)), knot}}));
  return zones;
}

std::string Rig::NewRequest(bool own_certificate, const std::string& zone) {
  const std::string label = test::UniqueLabel();
  const std::string host = label + "." + zone;
  const auto server_key = Must(certs::PrivateKey::Generate());
  const auto csr = [&](const certs::PrivateKey& key) {
    return Must(certs::Csr::Create(key, {.dns = {host}})).pem();
  };
  Json request{{"request_type", "new_registration"},
               {"fqdn", host},
               {"ansName_components",
                {{"protocol", "a2a"},
                 {"agentName", label},
                 {"primary_capability", "support"},
                 {"providerID", Env("ANS_PROVIDER_ID")},
                 {"version", "v1.0.0"}}},
               {"identity_certificate_csr", csr(Must(certs::PrivateKey::Generate()))},
               {"agent_card_url", Env("ANS_WEB_URL") + "/card.json"},
               {"agent_card_payload", card_}};
  if (own_certificate) {
    request["server_certificate"] = OwnCertificate(*this, server_key, host);
  } else {
    request["server_certificate_csr"] = csr(server_key);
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
