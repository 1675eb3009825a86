#include <fmt/format.h>
#include <unistd.h>

#include <csignal>

#include "base/os/file.h"
#include "base/text/strings.h"
#include "cmd/ansd/server.h"
#include "tests/harness/registry.h"
#include "tests/support/background.h"
#include "tests/support/text.h"

namespace ans::test {
namespace {

using testing::HasSubstr;

class Unattended : public testing::Test, public Registry {
 protected:
  Unattended() : Registry([](cmd::Config& config) { config.ca.certificate_lifetime = 24h; }) {}

  // Returns the folder.
  std::string Add(const std::string& name) {
    const std::string folder = agents + "/" + name;
    const ProcessOutput output =
        Ansctl({"register", "--fqdn", UniqueLabel() + ".knot.test", "--capability", "a",
                "--version", "1.0.0", "--card", dir.Write("card.json", "{}"), "--out", folder});
    if (output.exit_code != 0) throw std::runtime_error(output.err);
    return folder;
  }
  ProcessOutput Shell(const std::string& commands) {
    return Must(RunProcess(
        {.argv = {"bash", "-ec", "cd \"$0\"; PATH=$1:$PATH; " + commands, agents, BinaryDir()},
         .environment = environment}));
  }
  std::string Told() { return ReadFile(dir.path() / "told").value_or(""); }

  std::string agents = dir.path() / "agents";
  std::string hook = fmt::format(R"(basename "$ANS_DIR" >>{}/told)", dir.path().string());
};

TEST_F(Unattended, OneFoldersFailureStopsNoOtherAndAFailedHookIsRunAgain) {
  const std::string first = Add("a b");
  Add("c");
  ASSERT_EQ(Shell("mkdir broken notes; echo '[' >broken/registration.json").exit_code, 0);
  const ProcessOutput all = Ansctl({"renew", "--all", agents, "--dir", first + "/", "--identity",
                                    "--json", "--exec", hook + R"(; [ "${ANS_DIR##*/}" != c ])"});
  EXPECT_EQ(all.exit_code, 1);
  const Json result = Must(ParseJson(all.out));
  EXPECT_EQ(result["changed"], true);
  ASSERT_EQ(result["folders"].size(), 3);
  EXPECT_EQ(result["folders"][0]["state"], "ACTIVE");
  EXPECT_EQ(result["folders"][1]["changed"], false);
  EXPECT_EQ(result["folders"][2]["changed"], true);
  EXPECT_EQ(result["folders"][2]["error"], "EXEC_FAILED");
  EXPECT_THAT(all.err, HasSubstr("broken: error: "));
  EXPECT_THAT(Told(), testing::AnyOf("a b\nc\n", "c\na b\n"));

  dir.Write("told", "");
  const ProcessOutput again =
      Ansctl({"renew", "--dir", first, "--dir", agents + "/c", "--if-due", "--exec", hook});
  EXPECT_EQ(again.exit_code, 0);
  EXPECT_EQ(again.out + again.err, "");
  EXPECT_EQ(Told(), "c\n");
  EXPECT_EQ(Must(ParseJson(Ansctl({"renew", "--dir", first, "--if-due", "--json"}).out))["changed"],
            false);
  EXPECT_EQ(Ansctl({"renew"}).exit_code, 2);
}

TEST_F(Unattended, TheDaemonRenewsADayLongCertificateWhenItIsDueAndFindsNewFolders) {
  Add("first");
  Background daemon({"env", "ANS_URL=" + api_url, "ANS_API_KEY=" + provider.key,
                     BinaryDir() / "ansctl", "renew", "--daemon", "--all", agents, "--exec", hook},
                    dir.path() / "daemon.log");
  Advance(17h);
  daemon.Start();
  EXPECT_TRUE(Eventually([&] { return Told() == "first\n"; }));

  const std::string later = Add("../later");
  Advance(17h);
  std::filesystem::rename(later, agents + "/later");
  EXPECT_TRUE(Eventually([&] { return Told() == "first\nlater\n"; }));
  daemon.Signal(SIGHUP);
  EXPECT_TRUE(Eventually([&] { return Told() == "first\nlater\nfirst\n"; }));
  daemon.Signal(SIGTERM);
  EXPECT_TRUE(Eventually([&] { return !daemon.Running(); }));
  EXPECT_EQ(Sql("SELECT count(*) FROM ra_orders WHERE renewal"), "3");
  Output({"systemd-analyze", "verify", "--man=no",
          dir.Write("ans-renew.service",
                    Replaced(Must(ReadFile(SourceDir() / "packaging/ans-renew.service")),
                             "/usr/bin/ansctl", (BinaryDir() / "ansctl").string()))});
}

TEST_F(Unattended, ARenewalChangesNobodysAccess) {
  if (geteuid() != 0) GTEST_SKIP() << "only root can act as other users";
  Add("a");
  const std::string describe = "getfacl -an a/.current/ a/*.key a/*.pem a/*.json";
  const std::string as_agent = "setpriv --reuid 4242 --regid 4243 --clear-groups ";
  std::filesystem::permissions(dir.path(), std::filesystem::perms(0711));
  for (const std::string grant :
       {"chown -R 4242 a", "chgrp -R 4243 a; chmod -R g+rX,o= a",
        "chmod -R go= a; setfacl -Rm u:4242:rX a", "chown 4242 a/*.key; setfacl -dm u:4244:rx a",
        "cp -rL a b; rm -r a b/.{current,files-*,lock}; mv b a; chmod 755 a; chown 4242 a/*.key"}) {
    const bool plain = grant.starts_with("cp");
    const std::string look = plain ? "getfacl -an a/*.key a/*.pem" : describe;
    const ProcessOutput before = Shell(Join(
        {"chmod 755 .; setfacl -Rbk a; chown -R 0:0 a; chmod -R u=rwX,go=rX a; chmod 600 a/*.key",
         grant, look},
        "; "));
    ASSERT_EQ(before.exit_code, 0) << before.err;
    const ProcessOutput after =
        Shell(Join({"umask 077; ansctl renew --dir a --identity --new-keys >&2",
                    as_agent + "cat a/identity.key a/server.pem >/dev/null", look},
                   "; "));
    EXPECT_EQ(after.out, before.out) << grant << "\n" << after.err;
  }

  // Another user could only make the new keys its own.
  const std::string orders = Sql("SELECT count(*) FROM ra_orders");
  EXPECT_THAT(
      Shell("chgrp -R 4243 a; chmod -R g+rwX a; cp \"$1/ansctl\" .; unset ANS_WEBPKI_ROOTS; "
            "setpriv --reuid 4245 --regid 4243 --clear-groups ./ansctl renew --dir a")
          .err,
      HasSubstr("would lose access"));
  EXPECT_EQ(Sql("SELECT count(*) FROM ra_orders"), orders);
}

}  // namespace
}  // namespace ans::test
