#include "tests/harness/judges.h"

#include <fmt/format.h>

#include <algorithm>

#include <stdexcept>
#include "base/os/file.h"
#include "base/text/strings.h"
#include "tests/harness/registry.h"

namespace ans::test {
namespace {

const std::string& Env(const std::string& name) { return Testnet::Shared().Env(name); }

std::string PortOf(const std::string& variable) { return Split(Env(variable), ':').back(); }

std::string Shell(const std::string& script, const std::string& input) {
  return std::string(Trim(Output({"bash", "-o", "pipefail", "-c", script}, input)));
}

// Empty if `start` is not there.
std::string RestOfLine(const std::string& text, const std::string& start) {
  const std::size_t at = text.find(start);
  if (at == std::string::npos) return "";
  return text.substr(at + start.size(), text.find('\n', at) - at - start.size());
}

std::string RootsFile(Registry& registry, const TempDir& dir) {
  return dir.Write("roots.pem",
                   registry.Download(registry.public_url + "/pki/trusted_private_ca_chain.pem"));
}

}  // namespace

std::vector<std::string> Dig(const std::string& name, const std::string& type) {
  std::vector<std::string> values;
  for (std::string& line : Split(Output({"kdig", "@127.0.0.1", "-p", PortOf("ANS_TESTNET_COREDNS"),
                                         "+tcp", "+short", name, type}),
                                 '\n')) {
    std::erase(line, '"');
    if (!line.empty()) values.push_back(type == "TLSA" ? Lower(line) : line);
  }
  std::ranges::sort(values);
  return values;
}

std::vector<std::string> RecordsOf(const std::string& host) {
  std::vector<std::string> found(Dig(host, "HTTPS").size(), "HTTPS");
  found.resize(found.size() + Dig("_443._tcp." + host, "TLSA").size(), "TLSA");
  for (const char* prefix : {"_acme-challenge", "_ans", "_ans-badge", "_ra-badge"}) {
    found.resize(found.size() + Dig(fmt::format("{}.{}", prefix, host), "TXT").size(), prefix);
  }
  return found;
}

bool DnssecValidates(const std::string& name, const std::string& type) {
  std::string anchors = "trust-anchors {\n";
  for (const std::string& line : Split(Must(ReadFile(Env("ANS_DNSSEC_ANCHORS"))), '\n')) {
    if (line.empty()) continue;
    anchors += Shell(
        R"(awk '{ printf "%s static-ds %s %s %s \"%s\";", $1, $(NF-3), $(NF-2), $(NF-1), $NF }')",
        line);
  }
  const auto labels = Split(name, '.');
  const TempDir dir;
  return Exec({"delv", "@127.0.0.1", "-p", PortOf("ANS_DNS"), "-a",
               dir.Write("anchors", anchors + "};\n"),
               "+root=" + labels[labels.size() - 2] + ".test", name, type})
      .out.starts_with("; fully validated");
}

void UpdateAsOwner(const std::vector<std::string>& updates) {
  const auto labels = Split(Split(updates.at(0), ' ').at(1), '.');
  const std::string& zone = labels[labels.size() - 3];
  std::string script =
      fmt::format("server 127.0.0.1 {}\nzone {}.test.\n",
                  PortOf(zone == "bind" ? "ANS_BIND_OWNER_DNS" : "ANS_OWNER_DNS"), zone);
  for (const std::string& update : updates) script += "update " + update + "\n";
  Output({"knsupdate", "-v", "-y", Env("ANS_OWNER_TSIG")}, script + "send\n");
  if (zone != "bind") return;
  // BIND signs and passes on its updates in order, after it has answered.
  const std::string mark = UniqueLabel("mark");
  Output({"knsupdate", "-v", "-y", Env("ANS_OWNER_TSIG")},
         fmt::format("server 127.0.0.1 {}\nzone bind.test.\ndel 0.bind.test. TXT\n"
                     "add 0.bind.test. 1 TXT {}\nsend\n",
                     PortOf("ANS_BIND_OWNER_DNS"), mark));
  if (!Eventually([&] { return Dig("0.bind.test", "TXT") == std::vector{mark}; })) {
    throw std::runtime_error("BIND's secondary did not follow");
  }
}

std::vector<std::string> TlsaOf(const std::string& chain) {
  const std::string hash = " -outform DER | sha256sum | cut -d' ' -f1";
  return {"3 0 1 " + Shell("openssl x509" + hash, chain),
          "3 1 1 " + Shell("openssl x509 -noout -pubkey | openssl pkey -pubin" + hash, chain)};
}

std::string VerifyIdentity(Registry& registry, const std::string& chain) {
  const TempDir dir;
  const std::string url =
      RestOfLine(Shell("openssl x509 -noout -ext crlDistributionPoints", chain), "URI:");
  const std::string crl =
      dir.Write("crl.pem", Output({"openssl", "crl", "-inform", "DER"}, registry.Download(url)));
  const std::string file = dir.Write("chain.pem", chain);
  const ProcessOutput output =
      Exec({"openssl", "verify", "-x509_strict", "-purpose", "sslclient", "-attime",
            std::to_string(UnixSeconds(registry.clock.Now()) + 1), "-CAfile",
            RootsFile(registry, dir), "-crl_check", "-CRLfile", crl, "-untrusted", file, file});
  return output.exit_code == 0 ? "OK" : RestOfLine(output.err, "depth lookup: ");
}

std::string OcspStatus(Registry& registry, const std::string& chain) {
  const TempDir dir;
  const std::string leaf = dir.Write("leaf.pem", chain);
  const std::string issuer = dir.Write("issuer.pem", Shell("awk '/BEGIN/ { n++ } n == 2'", chain));
  const ProcessOutput output =
      Exec({"env", "no_proxy=127.0.0.1", "openssl", "ocsp", "-attime",
            std::to_string(UnixSeconds(registry.clock.Now()) + 1), "-CAfile",
            RootsFile(registry, dir), "-issuer", issuer, "-cert", leaf, "-validity_period",
            "999999999", "-url", Shell("openssl x509 -noout -ocsp_uri", chain)});
  if (!output.err.contains("Response verify OK")) return output.err;
  const std::string status = RestOfLine(output.out, leaf + ": ");
  return status == "revoked" ? "revoked: " + RestOfLine(output.out, "Reason: ") : status;
}

std::string AcmeStatus(const std::string& chain) {
  const std::string serial = Split(Shell("openssl x509 -noout -serial", chain), '=').back();
  http::Client client({.trusted_roots = Must(ReadFile(Env("ANS_TESTNET_ACME_ROOTS")))});
  if (Shell("openssl x509 -noout -issuer", chain).contains("step-ca")) {
    const std::string crl = Must(client.Send({.url = Env("ANS_TESTNET_STEP_CA_CRL")})).body;
    return Shell("openssl crl -inform der -noout -text", crl).contains(serial) ? "Revoked"
                                                                               : "Valid";
  }
  return Must(client.SendForJson(
      {.url = Env("ANS_TESTNET_ACME_ADMIN") + "/cert-status-by-serial/" + serial}))["Status"];
}

std::string BuyCertificate(const std::string& key, const std::string& host, int days) {
  const TempDir dir;
  return Output({"openssl",
                 "req",
                 "-x509",
                 "-config",
                 "/dev/null",
                 "-key",
                 dir.Write("key", key),
                 "-subj",
                 "/CN=" + host,
                 "-days",
                 std::to_string(days),
                 "-CA",
                 Env("ANS_TESTNET_WEB_CA_CERT"),
                 "-CAkey",
                 Env("ANS_TESTNET_WEB_CA_KEY"),
                 "-addext",
                 "subjectAltName=DNS:" + host,
                 "-addext",
                 "extendedKeyUsage=serverAuth",
                 "-addext",
                 "basicConstraints=CA:FALSE"}) +
         Must(ReadFile(Env("ANS_TESTNET_WEB_CA_CERT")));
}

}  // namespace ans::test
