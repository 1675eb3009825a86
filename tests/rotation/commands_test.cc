#include <fmt/format.h>

#include "base/os/file.h"
#include "base/text/strings.h"
#include "certs/chain.h"
#include "cmd/ansctl/trust/trust_file.h"
#include "cmd/ansd/server.h"
#include "tests/harness/judges.h"
#include "tests/rotation/cluster.h"
#include "tests/support/text.h"

namespace ans::test {
namespace {

using testing::AllOf;
using testing::ElementsAre;
using testing::HasSubstr;
using Words = std::vector<std::string>;

// As Windows Notepad saves "Unicode".
std::string AsUtf16(const std::string& text) { return Utf16(Replaced(text, "\n", "\r\n")); }

class Operator : public testing::Test, public Registry {
 protected:
  Json Ca(Words words) {
    words.insert(words.begin(), {"admin", "ca"});
    return Ctl(*this, words);
  }
  std::string Path(const std::string& name) { return dir.path() / name; }
  std::string Text(const std::string& name) { return Must(ReadFile(Path(name))); }
  Agent Active() {
    Agent agent = NewAgent();
    Activate(agent);
    return agent;
  }
  std::string IdentityOf(const Agent& agent) {
    return Sql("SELECT chain FROM ra_certificates WHERE kind = 'identity' AND registration_id = '" +
               agent.id + "'");
  }
  // Waits until each kind of notice is in the log.
  void ExpectSealed(const Words& kinds) {
    for (const std::string& kind : kinds) {
      EXPECT_TRUE(Eventually([&] { return Public("/v1/events?limit=1000").dump().contains(kind); }))
          << kind;
    }
  }
  void ExpectRevoked(const Agent& agent, const std::string& reason) {
    AwaitState(agent, "REVOKED");
    EXPECT_TRUE(Eventually([&] { return LoggedStates(agent).back() == "revoked"; }));
    EXPECT_EQ(Ctl(*this, {"admin", "certificates", "--registration",
                          agent.id})["certificates"][0]["reason"],
              reason);
  }
  // NAME.pem, for a new NAME.key or for `csr`; self-signed if there is no `parent`.
  void MakeIssuer(const std::string& name, const std::string& parent, const std::string& csr = "") {
    Words argv{"openssl",
               "req",
               "-x509",
               "-days",
               "900",
               "-out",
               Path(name + ".pem"),
               "-addext",
               "keyUsage=critical,digitalSignature,keyCertSign,cRLSign"};
    if (csr.empty()) {
      argv.insert(argv.end(),
                  {"-subj", "/CN=" + name, "-key", dir.Write(name + ".key", NewKey().pem())});
    } else {
      argv.insert(argv.end(), {"-in", csr});
    }
    if (!parent.empty())
      argv.insert(argv.end(), {"-CA", Path(parent + ".pem"), "-CAkey", Path(parent + ".key")});
    Output(argv);
  }
};

TEST_F(Operator, AForcedFinishRevokesWhatIsLeftAndSealsItAll) {
  const Agent left = Active();
  EXPECT_THAT(Ansctl({"admin", "ca", "rotate", "start", "--dry-run"}).out, HasSubstr("Dry run"));
  EXPECT_EQ(Ca({"status"})["phase"], "stable");
  Ca({"rotate", "start"});
  EXPECT_EQ(Ca({"rotate", "abort"})["phase"], "stable");
  EXPECT_THAT(Ansctl({"admin", "ca", "rotate", "start"}).out, HasSubstr("Next: Have peers update"));
  EXPECT_THAT(CtlError(*this, {"admin", "ca", "rotate", "switch"}), HasSubstr("BUNDLE_TOO_NEW"));
  Ca({"rotate", "switch", "--force"});
  const Agent moved = Active();

  EXPECT_THAT(CtlError(*this, {"admin", "ca", "rotate", "finish"}),
              AllOf(HasSubstr(left.host), HasSubstr("Nothing was changed")));
  EXPECT_THAT(Ansctl({"admin", "ca", "rotate", "finish", "--force", "--dry-run"}).out,
              AllOf(HasSubstr("Would be revoked"), HasSubstr(left.host)));
  EXPECT_EQ(Await(left)["state"], "ACTIVE");
  EXPECT_EQ(Ca({"rotate", "finish", "--force"})["revoked_count"], 1);
  ExpectRevoked(left, "CESSATION_OF_OPERATION");
  EXPECT_EQ(VerifyIdentity(*this, IdentityOf(moved)), "OK");
  ExpectSealed({"ca_rotation_started", "ca_rotation_aborted", "ca_rotation_switched",
                "ca_rotation_finished"});
}

TEST_F(Operator, ACompromisedIssuerTakesOnlyItsOwnAgentsWithIt) {
  const Agent spared = Active();
  Ca({"rotate", "intermediate"});
  const std::string stolen = Ca({"status"})["active_issuer"];
  const Agent lost = Active();
  EXPECT_EQ(Ca({"compromise", stolen, "--dry-run"})["revoked"][0]["host"], lost.host);
  EXPECT_NE(Ca({"compromise", stolen})["active_issuer"], stolen);
  ExpectRevoked(lost, "CA_COMPROMISE");
  EXPECT_EQ(VerifyIdentity(*this, IdentityOf(spared)), "OK");
  EXPECT_EQ(VerifyIdentity(*this, IdentityOf(Active())), "OK");

  const auto hosts = [&](Words filter) {
    filter.insert(filter.begin(), {"admin", "certificates", "--page-size", "1"});
    Words found;
    const Json listed = Ctl(*this, filter);
    for (const Json& certificate : listed["certificates"]) found.push_back(certificate["host"]);
    return found;
  };
  const Json first =
      Ctl(*this, {"admin", "certificates", "--host", Upper(spared.host)})["certificates"][0];
  EXPECT_THAT(hosts({"--issuer", stolen}), ElementsAre(lost.host));
  EXPECT_THAT(hosts({"--serial", first["serial"]}), ElementsAre(spared.host));
  EXPECT_THAT(hosts({"--ra-id", "ra-testnet-1"}), ElementsAre(spared.host, lost.host, testing::_));
  EXPECT_THAT(hosts({"--provider", provider.id, "--live"}), ElementsAre(spared.host, testing::_));
  EXPECT_THAT(hosts({"--provider", other.id}), ElementsAre());

  EXPECT_THAT(CtlError(*this, {"admin", "ca", "revoke", first["issuer"]}), HasSubstr(spared.host));
  Ca({"revoke", first["issuer"], "--force"});
  ExpectRevoked(spared, "SUPERSEDED");
  ExpectSealed({"ca_intermediate_rotated", "ca_issuer_compromised", "ca_intermediate_revoked"});
}

TEST(AbandonedRenewal, LosesTheIdentityCertificateThatItNeverStored) {
  Registry registry([](cmd::Config& config) { config.ra.record_ttl = 3600; });
  Agent agent = registry.NewAgent();
  registry.Activate(agent);
  const Json status =
      registry.Ok(agent.owner, "POST", "/renew",
                  {{"ans_name", agent.name()},
                   {"server_certificate_csr", NewCsr(NewKey(), agent.host)},
                   {"identity_certificate_csr", NewCsr(agent.identity_key, agent.host)}});
  registry.AwaitWaiting(agent, "dns_ttl");
  // What a crash just after issuance leaves behind.
  const ca::Issued orphan =
      Must(registry.server().registry().ca->Issue({.request_key = status["renewal"]["renewal_id"],
                                                   .owner = agent.id,
                                                   .provider_id = agent.owner.id,
                                                   .ra_id = "ra-1",
                                                   .host = agent.host,
                                                   .uris = {agent.name()},
                                                   .public_key = agent.identity_key.public_key()}));
  EXPECT_EQ(OcspStatus(registry, orphan.chain_pem), "good");
  registry.Ok(agent.owner, "DELETE", agent.path() + "/renewal");
  EXPECT_TRUE(
      Eventually([&] { return OcspStatus(registry, orphan.chain_pem).starts_with("revoked"); }));
  EXPECT_EQ(OcspStatus(registry, registry.Certificates(agent)["identity_certificate"]), "good");
}

TEST_F(Operator, ImportsAnIssuerHoweverItsFilesWereSaved) {
  MakeIssuer("root", "");
  MakeIssuer("middle", "root");
  MakeIssuer("issuer", "middle");
  const std::string der = Output({"openssl", "x509", "-outform", "DER"}, Text("issuer.pem"));
  const std::string reversed = Text("root.pem") + Text("middle.pem");
  const std::string key = dir.Write("key.txt", AsUtf16(Text("issuer.key")));
  const Words whole{"import", "--key", key, "--cert",
                    dir.Write("all.pem", reversed + Text("issuer.pem"))};
  EXPECT_EQ(Ca({"import", "--dry-run", "--key", key, "--cert", dir.Write("issuer.cer", der),
                "--chain", dir.Write("chain.pem", "\xEF\xBB\xBF" + reversed)})["phase"],
            "stable");
  const std::string refusal = CtlError(
      *this, {"admin", "ca", "import", "--cert", Path("all.pem"), "--key", Path("root.key")});
  EXPECT_THAT(refusal, AllOf(HasSubstr("key"), HasSubstr("Nothing was changed"),
                             testing::Not(HasSubstr(Split(Text("root.key"), '\n')[1]))));
  EXPECT_EQ(Ca(whole)["phase"], "started");
  Ca({"rotate", "switch", "--force"});
  Ca({"rotate", "finish"});
  EXPECT_EQ(Must(certs::ParseChain(IdentityOf(Active())))[0].issuer(), "CN=issuer");

  Ca({"csr", "--out", Path("next.csr")});
  MakeIssuer("next", "root", Path("next.csr"));
  Ca({"import", "--cert", Path("next.pem"), "--chain", Path("root.pem")});
  Ca({"rotate", "switch"});
  EXPECT_EQ(Must(certs::ParseChain(IdentityOf(Active())))[1].pem(), Text("next.pem"));
}

TEST_F(Operator, ATrustFileFollowsRotationsAndStaysAsItWasOnAnyFault) {
  const std::string pin = Ca({"status"})["pin"];
  const std::string out = Path("roots.pem");
  const auto bundle = [&] { return Download(public_url + "/pki/bundle.json"); };
  const std::string earlier = dir.Write("earlier.json", bundle());
  EXPECT_THAT(CtlError(*this, {"trust", "install", "--url", public_url, "--pin",
                               std::string(64, 'a'), "--out", out}),
              HasSubstr("PIN_MISMATCH"));
  EXPECT_FALSE(std::filesystem::exists(out));
  Ctl(*this, {"trust", "install", "--url", public_url + "/", "--pin", pin, "--out", out});
  EXPECT_EQ(Ctl(*this, {"trust", "update", "--out", out})["changed"], false);
  Ca({"rotate", "start"});
  dir.Write("roots.pem", AsUtf16(Text("roots.pem")));
  EXPECT_EQ(Ctl(*this, {"trust", "update", "--out", out})["roots"].size(), 2);

  const std::string good = Text("roots.pem");
  Json forged = Must(ParseJson(bundle()));
  forged["data"]["roots"].erase(0);
  const std::pair<Words, std::string> faults[] = {
      {{"update", "--from", earlier}, "ROLLBACK"},
      {{"install", "--from", earlier, "--pin", pin}, "ROLLBACK"},
      {{"update", "--from", dir.Write("forged.json", forged.dump())}, "INVALID_SIGNATURE"},
      {{"update", "--from", dir.Write("cut.json", bundle().substr(0, 500))}, "stays as it was"},
      {{"update", "--url", public_url + "/nothing"}, "NOT_FOUND"},
      {{"update", "--url", Registry().public_url}, "stays as it was"},
  };
  for (auto [words, message] : faults) {
    words.insert(words.begin(), "trust");
    words.insert(words.end(), {"--out", out});
    EXPECT_THAT(CtlError(*this, words), HasSubstr(message));
    EXPECT_EQ(Text("roots.pem"), good);
  }
  const std::string foreign = dir.Write("foreign.pem", "someone else's roots");
  EXPECT_THAT(
      CtlError(*this, {"trust", "install", "--url", public_url, "--pin", pin, "--out", foreign}),
      HasSubstr("--force"));
  EXPECT_EQ(Text("foreign.pem"), "someone else's roots");
}

TEST_F(Operator, AFederationSignsItsListAndPeersFollowIt) {
  Registry second;
  std::string members = "federation = 'Example'\n";
  const certs::PrivateKey key = NewKey();
  const auto sign = [&](const std::string& name, const std::string& lifetime) {
    Ctl(*this,
        {"trust", "sign-list", "--members", dir.Write("members.toml", members), "--key",
         dir.Write("federation.key", key.pem()), "--out", Path(name), "--lifetime", lifetime});
  };
  for (const auto& [id, url] :
       {std::pair{"one", public_url}, std::pair{"ans-testnet", second.public_url}}) {
    members += fmt::format(
        "[[registrars]]\nregistrar_id = '{}'\nurl = '{}'\nroots_file = '{}'\nlog_keys_file = "
        "'{}'\n",
        id, url,
        dir.Write(std::string(id) + ".pem", Download(url + "/pki/trusted_private_ca_chain.pem")),
        dir.Write(std::string(id) + ".jwks", Download(url + "/v1/keys")));
    sign(id, "1d");
  }
  const std::string out = Path("federation.pem");
  const auto install = [&](const certs::PrivateKey& signer) {
    return CtlError(*this,
                    {"trust", "install", "--from", Path("one"), "--out", out, "--federation-key",
                     dir.Write("federation.pub", signer.public_key().pem())});
  };
  const auto update = [&](const std::string& name) {
    return CtlError(*this, {"trust", "update", "--from", Path(name), "--out", out});
  };
  EXPECT_THAT(install(NewKey()), HasSubstr("INVALID_SIGNATURE"));
  EXPECT_EQ(install(key), "it succeeded");
  Agent agent = second.NewAgent();
  second.Activate(agent);
  const std::string identity = second.Certificates(agent)["identity_certificate"];
  const Words verify{"verify",
                     "--federation",
                     out,
                     "--allow-ranges",
                     "127.0.0.1/32",
                     "--identity-cert",
                     dir.Write("agent.pem", identity)};
  EXPECT_EQ(Ansctl(verify).exit_code, 3) << "its registrar is not listed yet";
  EXPECT_EQ(update("ans-testnet"), "it succeeded");
  const ProcessOutput verified = Ansctl(verify);
  EXPECT_EQ(verified.exit_code, 0) << verified.out << verified.err;
  EXPECT_THAT(update("one"), HasSubstr("ROLLBACK"));
  Json ahead = Must(ParseJson(Text("one")));
  ahead["data"]["number"] = UnixMillis(SystemClock().Now() + 48h);
  dir.Write("again", ahead.dump());
  sign("again", "1d");
  EXPECT_GT(Must(ParseJson(Text("again")))["data"]["number"], ahead["data"]["number"])
      << "a list outranks the one that it replaces, whatever the clock said then";
  sign("brief", "1s");
  const Time expiry = SystemClock().Now() + 2s;
  ASSERT_TRUE(Eventually([&] { return SystemClock().Now() > expiry; }));
  EXPECT_THAT(update("brief"), HasSubstr("EXPIRED"));

  EXPECT_TRUE(Text("federation.pem").starts_with(Text("one.pem") + Text("ans-testnet.pem")));
  const ca::FederationList list = Must(cmd::ReadInstalledFederation(out, clock.Now()));
  EXPECT_EQ(list.registrars.at(1).url, second.public_url);
  EXPECT_EQ(list.registrars.at(1).log_keys.size(), 1) << "the badge key is left out";
  EXPECT_FALSE(cmd::ReadInstalledFederation(out, clock.Now() + 25h));
}

}  // namespace
}  // namespace ans::test
