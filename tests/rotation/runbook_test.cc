#include <openssl/ssl.h>

#include <atomic>
#include <mutex>
#include <set>

#include "base/os/file.h"
#include "base/text/strings.h"
#include "certs/chain.h"
#include "tests/rotation/cluster.h"
#include "tests/support/manual.h"

// The runbook of docs/rotation.md, on two ansd processes that are in use all the while.
namespace ans::test {
namespace {

namespace fs = std::filesystem;
using testing::HasSubstr;

using TlsSession = std::unique_ptr<SSL, decltype(&SSL_free)>;

// `stem` names a .pem and a .key file.
TlsSession NewTlsSession(const std::string& stem, const std::string& roots) {
  const std::unique_ptr<SSL_CTX, decltype(&SSL_CTX_free)> context(SSL_CTX_new(TLS_method()),
                                                                  SSL_CTX_free);
  SSL_CTX_set_verify(context.get(), SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, nullptr);
  if (SSL_CTX_use_certificate_chain_file(context.get(), (stem + ".pem").c_str()) != 1 ||
      SSL_CTX_use_PrivateKey_file(context.get(), (stem + ".key").c_str(), SSL_FILETYPE_PEM) != 1 ||
      SSL_CTX_load_verify_file(context.get(), roots.c_str()) != 1) {
    throw std::runtime_error("OpenSSL cannot load " + stem + " or " + roots);
  }
  return {SSL_new(context.get()), SSL_free};
}

// One agent calls another, which judges it by `trust_file`. The files are read afresh.
std::string Handshake(const fs::path& caller, const fs::path& callee,
                      const std::string& trust_file) {
  const TlsSession client =
      NewTlsSession(caller / "identity", Testnet::Shared().Env("ANS_WEBPKI_ROOTS"));
  const TlsSession server = NewTlsSession(callee / "server", trust_file);
  BIO* near = nullptr;
  BIO* far = nullptr;
  BIO_new_bio_pair(&near, 0, &far, 0);
  SSL_set_bio(client.get(), near, near);
  SSL_set_bio(server.get(), far, far);
  SSL_set1_host(client.get(), callee.filename().c_str());
  for (int flight = 0; flight < 4; ++flight) {
    const bool connected = SSL_connect(client.get()) == 1;
    if (SSL_accept(server.get()) == 1 && connected) return "accepted";
  }
  return std::string("refused: ") +
         X509_verify_cert_error_string(SSL_get_verify_result(server.get()));
}

// The commands in the code blocks of one section of the page.
std::vector<std::string> RunbookCommands(const std::string& heading) {
  std::vector<std::string> commands = Split(Commands("rotation.md", {heading}), '\n');
  std::erase_if(commands,
                [](const std::string& line) { return line.empty() || line.starts_with('#'); });
  return commands;
}

class Runbook : public Cluster {
 protected:
  void Shell(const std::string& line, std::map<std::string, std::string> variables) {
    variables["ANS_URL"] = UrlOf(commands_run_++ % kInstances);
    variables.insert(environment.begin(), environment.end());
    const ProcessOutput output =
        Must(RunProcess({.argv = {"bash", "-euc", "PATH=$0:$PATH; " + line, BinaryDir()},
                         .environment = variables}));
    if (output.exit_code != 0) throw std::runtime_error(line + ": " + output.out + output.err);
  }

  // A command that names a peer's file, or an agent's folder, is run for each of them.
  void Follow(const std::string& line) {
    if (line.contains("$TRUST_FILE")) {
      for (const std::string& file : trust_files_)
        Shell(line, {{"TRUST_FILE", file}, {"PIN", pin_}});
    } else if (line.contains("$AGENT_DIR")) {
      for (const fs::path& agent : Agents()) Shell(line, {{"AGENT_DIR", agent}});
    } else {
      Shell(line, {});
    }
  }

  std::vector<fs::path> Agents() {
    const std::lock_guard lock(mutex_);
    return agents_;
  }
  void AddAgent(int round) {
    const fs::path agent = Enroll(round % kInstances);
    const std::lock_guard lock(mutex_);
    agents_.push_back(agent);
  }
  Json CaStatus() { return Ok(admin, "GET", "/admin/ca"); }

  void RotateUnderTraffic() {
    Launch();
    pin_ = CaStatus()["pin"];
    for (const std::string& line : RunbookCommands("Keeping a peer's roots current")) Follow(line);
    const std::string stale = dir.Write("stale.pem", Must(ReadFile(trust_files_[0])));
    AddAgent(0);
    AddAgent(1);
    const std::vector<fs::path> pair = Agents();
    const fs::path unrenewed = dir.path() / "unrenewed";
    fs::create_directory(unrenewed);
    for (const char* name : {"identity.pem", "identity.key"})
      fs::copy_file(pair[0] / name, unrenewed / name);
    {
      std::atomic<bool> finishing = false;
      const Traffic registrations([&](int round) { AddAgent(round); });
      const Traffic handshakes([&](int /*round*/) {
        // Once the old root is retired, new chains no longer lead to it.
        const fs::path latest = Agents().back();
        const std::string& latest_judge = finishing ? trust_files_[1] : stale;
        for (const std::string& outcome :
             {Handshake(pair[0], pair[1], trust_files_[1]),
              Handshake(pair[1], pair[0], trust_files_[0]), Handshake(pair[0], pair[1], stale),
              Handshake(latest, pair[1], latest_judge)}) {
          if (outcome != "accepted") throw std::runtime_error("a handshake was " + outcome);
        }
      });
      for (const std::string& line : RunbookCommands("Rotating the root")) {
        if (line.ends_with("switch") || line.ends_with("finish")) {
          ASSERT_TRUE(Eventually([&] { return CaStatus()["next_step"] == "Run `" + line + "`."; }));
        }
        if (line.ends_with("finish")) finishing = true;
        Follow(line);
        registrations.AwaitRound();
        handshakes.AwaitRound();
      }
    }
    ExpectOnlyTheNewRoot();
    EXPECT_THAT(Handshake(unrenewed, pair[1], trust_files_[1]), HasSubstr("local issuer"));
    EXPECT_EQ(Handshake(unrenewed, pair[1], stale), "accepted");
  }

 private:
  void ExpectOnlyTheNewRoot() {
    const Json status = CaStatus();
    EXPECT_EQ(status["phase"], "stable");
    EXPECT_NE(status["pin"], pin_);
    const std::string late = dir.path() / "late.pem";
    Ctl(*this, {"trust", "install", "--url", public_url, "--pin", pin_, "--out", late});
    for (const std::string& file : {trust_files_[0], trust_files_[1], late}) {
      EXPECT_EQ(certs::ChainPem(Must(certs::ParseCertificates(Must(ReadFile(file))))),
                Download(UrlOf(1, "ANS_PUBLIC_URL") + "/pki/trusted_private_ca_chain.pem"));
    }
    for (const fs::path& agent : Agents())
      EXPECT_EQ(Handshake(agent, Agents()[0], late), "accepted");
    EXPECT_EQ(Ctl(*this, {"list", "--state", "ACTIVE"})["registrations"].size(), Agents().size());
  }

  std::string pin_;
  std::array<std::string, 2> trust_files_{dir.path() / "first.pem", dir.path() / "second.pem"};
  int commands_run_ = 0;
  std::mutex mutex_;
  std::vector<fs::path> agents_;
};

TEST_F(Runbook, RotatesTheRootWithNoFailedHandshakeOrRegistration) { RotateUnderTraffic(); }

TEST_F(Runbook, DoesTheSameWithTheKeysInAToken) {
  if (!UseToken()) GTEST_SKIP() << "SoftHSM is not installed";
  RotateUnderTraffic();
  std::set<std::string> in_token;
  const Json keys = Ctl(*this, {"admin", "keys", "list"})["keys"];
  for (const Json& key : keys) {
    const bool wrapped = key["purpose"] == "acme" || key["purpose"] == "producer" ||
                         key["purpose"] == "platform" || key["purpose"] == "monitor";
    EXPECT_EQ(key["custody"], wrapped ? "master_key" : "token") << key;
    if (!wrapped) in_token.insert(key.value("purpose", ""));
  }
  EXPECT_THAT(in_token, testing::ElementsAre("badge", "bundle", "intermediate", "log", "root"));
  EXPECT_THAT(Log(0) + Log(1), testing::Not(HasSubstr("open-sesame")));
}

TEST_F(Runbook, WhileTheTokenIsDownRequestsWaitOrGet503) {
  if (!UseToken()) GTEST_SKIP() << "SoftHSM is not installed";
  Launch();
  const fs::path unplugged = dir.path() / "unplugged";
  fs::rename(token_dir, unplugged);
  fs::create_directory(token_dir);

  Agent agent = NewAgent();
  Submit(agent);
  AwaitWaiting(agent, "private_ca");
  for (const char* step : {"rotate/start", "rotate/intermediate", "csr"})
    EXPECT_EQ(Call(admin, "POST", std::string("/admin/ca/") + step).status, 503) << step;
  EXPECT_EQ(CaStatus()["issuers"].size(), 2);

  fs::rename(unplugged, token_dir);
  AwaitState(agent, "ACTIVE");
}

}  // namespace
}  // namespace ans::test
