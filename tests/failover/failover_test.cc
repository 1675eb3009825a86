// A real standby that lacks a revocation is promoted.
#include <fmt/format.h>

#include <regex>
#include <set>

#include "base/os/file.h"
#include "base/text/strings.h"
#include "cmd/ansd/server.h"
#include "tests/harness/judges.h"
#include "tests/identity/fixture.h"
#include "tests/support/replica.h"
#include "tests/support/text.h"

namespace ans::test {
namespace {

namespace fs = std::filesystem;
using testing::AllOf;
using testing::HasSubstr;

class Failover : public Platform {
 protected:
  Failover() {
    Configure(url_, standby_.UrlOfBoth(false));
    Restart();
    Activate(agent_);
    identity_ = Certificates(agent_)["identity_certificate"];
    Await(agent_);
    fs::copy(head_file_, older_head_);
  }
  ~Failover() override { Testnet::Shared().Control("start", "postgres"); }

  void Configure(const std::string& from, const std::string& to) {
    dir.Write("ansd.toml", Replaced(Must(ReadFile(environment["ANS_CONFIG"])), from, to));
  }

  // On the primary alone. The copy of the log has it.
  void RevokeUnseen() {
    standby_.FallBehind();
    fs::copy(head_file_, older_head_, fs::copy_options::overwrite_existing);
    ASSERT_EQ(Ansctl({"log", "copy", "--out", short_copy_}).exit_code, 0);
    ASSERT_EQ(Revoke(agent_).status, 200);
    Await(agent_);
    ASSERT_EQ(Ansctl({"log", "copy", "--out", copy_}).exit_code, 0);
  }
  static void LosePrimary() { Testnet::Shared().Control("kill", "postgres"); }
  void FailOver() {
    LosePrimary();
    standby_.Promote();
    environment["ANS_DATABASE_URL"] = standby_.url();
  }

  static std::string UrlOf(cmd::Server& instance, const std::string& listener) {
    return fmt::format("http://127.0.0.1:{}", instance.port(listener));
  }
  std::string Readiness(cmd::Server& instance) {
    const Reply reply = Call({}, "GET", UrlOf(instance, "internal") + "/readyz");
    return reply.status == 200 ? "ready" : fmt::format("{} {}", reply.status, reply.body.dump());
  }
  bool ComesTo(cmd::Server& instance, const std::string& readiness) {
    return Eventually([&] { return Readiness(instance).contains(readiness); });
  }
  cmd::Server& AddInstanceWithOlderHead() {
    return AddInstance("ra,log,monitor",
                       [&](cmd::Config& config) { config.log.head_file = older_head_; });
  }

  // All that it prints.
  std::string Ansd(std::vector<std::string> words, int exit_code) {
    words.insert(words.begin(), BinaryDir() / "ansd");
    words.emplace_back("--json");
    const ProcessOutput output = Must(RunProcess({.argv = words, .environment = environment}));
    EXPECT_EQ(output.exit_code, exit_code) << output.out << output.err;
    return output.out + output.err;
  }
  std::set<std::string> Faults() const {
    std::set<std::string> codes;
    const Json report = Must(ParseJson(Ansctl({"admin", "check", "--json"}).out));
    for (const Json& fault : report.at("faults")) codes.insert(fault["code"]);
    return codes;
  }

  // The routes of which some caller gets past the door to anything but 503.
  std::vector<std::string> OpenRoutes(cmd::Server& instance) {
    std::set<std::string> open;
    for (const char* listener : {"api", "public", "internal"}) {
      for (const std::string& route : instance.Routes(listener)) {
        const auto words =
            Split(std::regex_replace(route, std::regex(R"(\{.*?\})"), agent_.id), ' ');
        for (const Account& caller : {provider, admin}) {
          const int status = Call(caller, words[0], UrlOf(instance, listener) + words[1]).status;
          if (status != 503 && status != 401 && status != 403) open.insert(route);
        }
      }
    }
    return {open.begin(), open.end()};
  }
  void ExpectSilent(cmd::Server& instance) {
    EXPECT_THAT(Readiness(instance), HasSubstr("DATABASE_RESTORED"));
    if (const int port = instance.port("public"); port != 0) {
      const Reply probe =
          Call({}, "GET", "http://127.0.0.1:" + std::to_string(port) + "/v2/admin/ready");
      EXPECT_EQ(probe.status, 503);
      EXPECT_EQ(probe.body["message"], "not ready") << "a stranger is told no cause";
    }
    std::vector<std::string> open = OpenRoutes(instance);
    std::erase_if(open, [](const std::string& route) {
      return std::regex_match(route,
                              std::regex(R"(GET /(docs|openapi.json|assets/.*|healthz|metrics))"
                                         R"(|GET /v2/admin/health)"
                                         R"(|\w+ /admin/(check|log|jobs|api-keys(/.id.)?))"));
    });
    EXPECT_THAT(open, testing::IsEmpty());
  }
  void ExpectRevoked() {
    EXPECT_THAT(OcspStatus(*this, identity_), HasSubstr("revoked"));
    EXPECT_EQ(VerifyIdentity(*this, identity_), "certificate revoked");
    EXPECT_EQ(Badge(agent_)["attestation"]["status"], "REVOKED");
  }

  const std::string url_ = environment["ANS_DATABASE_URL"];
  const Replica standby_{url_};
  const fs::path head_file_ = config().log.head_file;
  const fs::path older_head_ = dir.path() / "older-head.json";
  const std::string copy_ = dir.path() / "copy";
  const std::string short_copy_ = dir.path() / "short-copy";
  Agent agent_ = NewAgent();
  std::string identity_;
};

TEST_F(Failover, NothingIsAnsweredFromAStandbyAndNothingIsLostWithOneThatIsCurrent) {
  ASSERT_EQ(Revoke(agent_).status, 200);
  Await(agent_);
  standby_.FallBehind();
  LosePrimary();
  EXPECT_TRUE(ComesTo(server(), "is a read-only standby"));
  EXPECT_TRUE(Refused(Call(provider, "GET", agent_.path()), 503, "database is unavailable"));
  standby_.Promote();
  ASSERT_TRUE(ComesTo(server(), "ready"));
  ExpectRevoked();
  Agent next = NewAgent();
  Activate(next);
}

TEST_F(Failover, APrimaryThatIsMadeReadOnlyIsLeft) {
  standby_.FallBehind();
  db::Database primary({.url = url_});
  const auto configure = [&](const std::string& change) {
    Must(primary.Query("ALTER SYSTEM " + change));
    Must(primary.Query("SELECT pg_reload_conf()"));
  };
  configure("SET default_transaction_read_only = on");
  EXPECT_TRUE(ComesTo(server(), "default_transaction_read_only is on"));
  standby_.Promote();
  EXPECT_TRUE(ComesTo(server(), "ready"));
  configure("RESET default_transaction_read_only");
  ASSERT_EQ(Revoke(agent_).status, 200);
  ExpectRevoked();
  EXPECT_EQ(Sql("SELECT state FROM ra_registrations"), "ACTIVE") << "on the old primary";
}

TEST_F(Failover, NoRouteOrJobOfAnyInstanceVouchesUntilTheRecoveryIsFinished) {
  const Keyed keyed = Admitted();
  const Account bearer = Bearer(keyed);
  Ok(bearer, "GET", keyed.path("/card"));
  RevokeUnseen();
  FailOver();
  EXPECT_EQ(Call(provider, "GET", agent_.path()).status, 503) << "the very first answer";
  ASSERT_TRUE(ComesTo(server(), "DATABASE_RESTORED"));

  const auto signed_so_far = [&] {
    return Sql("SELECT (SELECT count(*) FROM tlog_heads) || ' ' || sum(number) FROM ca_documents");
  };
  const std::string before = signed_so_far();
  Sql("INSERT INTO ca_document_changes SELECT name FROM ca_documents");
  Sql("UPDATE base_jobs SET run_at = now() WHERE kind = 'ca_resign'");
  ExpectSilent(server());
  EXPECT_EQ(Call(bearer, "GET", keyed.path("/card")).status, 503);
  const http::Response ocsp = Must(client.Send({.url = public_url + "/pki/ocsp"}));
  EXPECT_EQ(ocsp.body, "\x30\x03\x0a\x01\x03") << "tryLater";
  cmd::Server& without_head = AddInstance();
  ExpectSilent(without_head);
  ExpectSilent(AddInstanceWithOlderHead());
  ExpectSilent(AddInstance("monitor"));
  EXPECT_EQ(signed_so_far(), before);
  EXPECT_THAT(Faults(), testing::IsSupersetOf({"DATABASE_RESTORED", "FORK"}));
  EXPECT_THAT(Ansd({"check-config"}, 1), HasSubstr("lacks the published head"));

  // The operator has left the instances running, and the recovery breaks off.
  Sql("ALTER TABLE ra_history ADD CONSTRAINT broken CHECK (caller <> 'recovery')");
  Ansd({"recover", "--from", copy_}, 1);
  EXPECT_TRUE(ComesTo(server(), "RECOVERY_UNFINISHED"));
  EXPECT_EQ(Call({}, "GET", public_url + "/pki/ocsp").status, 503);
  EXPECT_THAT(Faults(), testing::IsSupersetOf(
                            {"RECOVERY_UNFINISHED", "STALE_STATE", "UNREVOKED_CERTIFICATE"}));
  Sql("ALTER TABLE ra_history DROP CONSTRAINT broken");
  Ansd({"recover", "--from", copy_}, 0);

  EXPECT_TRUE(ComesTo(server(), "ready") && ComesTo(without_head, "ready"));
  EXPECT_EQ(Sql("SELECT count(*) FROM tlog_lost_heads"), "0");
  ExpectRevoked();
  Agent next = NewAgent();
  Activate(next);
  EXPECT_EQ(Ansctl({"log", "copy", "--out", copy_}).exit_code, 0);
  EXPECT_TRUE(Eventually([&] { return Faults().empty(); }));
}

TEST_F(Failover, AFindingOutlivesItsFinderAndBindsARecoveryFromAnOlderHeadFile) {
  RevokeUnseen();
  FailOver();
  ASSERT_TRUE(ComesTo(server(), "DATABASE_RESTORED"));
  Restart([&] { fs::copy(older_head_, head_file_, fs::copy_options::overwrite_existing); });
  EXPECT_THAT(Readiness(server()), HasSubstr("as ra-testnet-1 has found"));
  Restart([&] {
    EXPECT_THAT(Ansd({"recover", "--from", short_copy_}, 1), HasSubstr("COPY_INCOMPLETE"));
    fs::remove(head_file_);
    EXPECT_THAT(Ansd({"recover", "--from", short_copy_, "--without-head-file"}, 1),
                HasSubstr("COPY_INCOMPLETE"));
    Ansd({"recover", "--from", copy_, "--without-head-file"}, 0);
  });
  ExpectRevoked();
}

TEST_F(Failover, AnInterruptedRecoveryTakesInWhatIsFoundMeanwhile) {
  RevokeUnseen();
  fs::copy(head_file_, older_head_, fs::copy_options::overwrite_existing);
  Agent late = NewAgent();
  Activate(late);
  const std::string later_copy = dir.path() / "later-copy";
  ASSERT_EQ(Ansctl({"log", "copy", "--out", later_copy}).exit_code, 0);
  Restart([&] {
    FailOver();
    const std::string newest = Must(ReadFile(head_file_));
    fs::copy(older_head_, head_file_, fs::copy_options::overwrite_existing);
    Sql("ALTER TABLE ra_history ADD CONSTRAINT broken CHECK (caller <> 'recovery')");
    Ansd({"recover", "--from", copy_}, 1);
    Sql("ALTER TABLE ra_history DROP CONSTRAINT broken");
    Must(WriteFileAtomically(head_file_, newest));
    EXPECT_THAT(Ansd({"recover", "--from", copy_}, 1), HasSubstr("COPY_INCOMPLETE"));
    EXPECT_THAT(Ansd({"recover", "--from", later_copy}, 0),
                AllOf(HasSubstr(agent_.name()), HasSubstr(late.name())));
  });
  ExpectRevoked();
}

TEST_F(Failover, CheckConfigStopsAnInstanceThatCouldNotKnowAndAForkNeedsANewOrigin) {
  RevokeUnseen();
  cmd::Server* unaware = nullptr;
  const std::string origin = config().log.origin;
  Restart([&] {
    FailOver();
    unaware = &AddInstanceWithOlderHead();
    EXPECT_EQ(Readiness(*unaware), "ready");
    const std::string url = UrlOf(*unaware, "public");
    EXPECT_THAT(Ansctl({"log", "copy", "--json", "--public-url", url, "--out", copy_}).out,
                HasSubstr("LOG_BEHIND"));
    tlog::Log& log = *unaware->registry().log;
    Must(log.Submit({Must(log.SignNotice("filler", Json::object()))}));
    EXPECT_THAT(Ansctl({"log", "copy", "--json", "--public-url", url, "--out", copy_}).out,
                HasSubstr("FORK"));

    Ansd({"check-config"}, 1);
    ExpectSilent(*unaware);
  });
  EXPECT_THAT(Ansctl({"admin", "check"}).out, HasSubstr("the log needs a new origin"));
  Restart([&] {
    EXPECT_THAT(Ansd({"recover", "--from", short_copy_}, 1), HasSubstr("FORK"));
    Configure("[log]\n", "[log]\norigin = 'second.test'\n");
    Ansd({"recover", "--new-origin"}, 0);
    Configure("second.test", origin);
    EXPECT_THAT(Ansd({"recover", "--new-origin"}, 1), HasSubstr("has had this name before"));
    Configure("origin = '" + origin, "origin = 'second.test");
  });
  EXPECT_THAT(Readiness(*unaware), HasSubstr("DATABASE_RESTORED")) << "it has the old origin";
  EXPECT_EQ(Readiness(server()), "ready");
}

class Leftovers : public testing::Test, public Registry {};

TEST_F(Leftovers, AHeadFileOfAnotherRegistryStopsOnlyItsOwnInstance) {
  Registry former;
  Agent agent = former.NewAgent();
  former.Activate(agent);
  fs::copy(former.config().log.head_file, dir.path() / "stray.json");
  cmd::Server& stray = AddInstance(
      "ra,log", [&](cmd::Config& config) { config.log.head_file = dir.path() / "stray.json"; });
  EXPECT_TRUE(Fails(stray.registry().log->Ready(), ErrorKind::kUnavailable, "restored"));
  Must(server().registry().log->Ready());
}

TEST_F(Leftovers, AdminCheckNamesAnAgentThatOnlyTheLogKnowsAndAGarbledName) {
  Agent agent = NewAgent();
  Activate(agent);
  for (const char* name : {"Société Générale\u00a0!", "Łódź 東京", "NÃO"}) {
    Ok(admin, "PATCH", "/admin/providers/" + other.id, {{"name", name}});
    EXPECT_EQ(Ansctl({"admin", "check"}).exit_code, 0) << name;
    Sql("UPDATE ra_providers SET name = convert_from(convert_to(name, 'UTF8'), 'LATIN1')");
    EXPECT_THAT(Ansctl({"admin", "check"}).out, HasSubstr("GARBLED_TEXT  " + other.id)) << name;
  }
  Output({"psql", "-Xc", "SET session_replication_role = replica; DELETE FROM ra_registrations",
          environment["ANS_DATABASE_URL"]});
  EXPECT_THAT(Ansctl({"admin", "check"}).out, HasSubstr("UNKNOWN_AGENT  " + agent.id));
}

}  // namespace
}  // namespace ans::test
