#include <filesystem>

#include "base/os/file.h"
#include "base/random.h"
#include "base/text/strings.h"
#include "cmd/ansd/server.h"
#include "tests/hardening/stored.h"
#include "tests/harness/judges.h"
#include "tlog/log.h"

namespace ans::test {
namespace {

namespace fs = std::filesystem;
using testing::Contains;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::UnorderedElementsAre;

class Backup : public Stored {
 protected:
  void Dump() { Output({Tool("pg_dump"), "--format=custom", "--file", dump_, url_}); }

  void Restore() {
    EmptyDatabase();
    Output({Tool("pg_restore"), "--single-transaction", "--no-owner", "--dbname", url_, dump_});
  }

  ProcessOutput CopyLog() { return Ansctl({"log", "copy", "--out", copy_, "--json"}); }

  void SetOrigin(const std::string& origin) {
    std::string text = Must(ReadFile(environment["ANS_CONFIG"]));
    dir.Write("ansd.toml", text.insert(text.find("[log]\n") + 6, "origin = '" + origin + "'\n"));
  }

  Agent Active() {
    Agent agent = NewAgent();
    Activate(agent);
    return agent;
  }
  void RevokeAndSeal(const Agent& agent) {
    ASSERT_LT(Revoke(agent).status, 300);
    Await(agent);
  }
  std::string Identity(const Agent& agent) { return Certificates(agent)["identity_certificate"]; }
  std::string BadgeStatus(const Agent& agent) { return Badge(agent)["attestation"]["status"]; }

  void ExpectSound() {
    ProcessOutput check;
    EXPECT_TRUE(
        Eventually([&] { return (check = Ansctl({"admin", "check"})).exit_code == 0; }, 10s))
        << check.out << check.err;
  }

  const std::string dump_ = dir.path() / "ans.dump";
};

TEST_F(Backup, ADumpAndItsMasterKeyAreTheWholeRegistry) {
  const Agent agent = Active();
  const std::string identity = Identity(agent);
  Audit();
  Dump();
  Restart([&] {
    Restore();
    const std::string master_key = Must(ReadFile(dir.path() / "master.key"));
    dir.Write("master.key", std::string(64, '1'));
    ExpectRefusal(Ansd({"serve"}), "wrong master key");
    dir.Write("master.key", master_key);
  });
  EXPECT_EQ(OcspStatus(*this, identity), "good");
  RevokeAndSeal(agent);
  EXPECT_EQ(VerifyIdentity(*this, identity), "certificate revoked");
  Active();
  EXPECT_EQ(Audit()["tree_head"]["data"]["tree_size"], 3);
  EXPECT_THROW(Sql("DELETE FROM tlog_entries"), std::runtime_error) << "its triggers came along";
  ExpectSound();
}

TEST_F(Backup, AfterAnOlderDumpTheCopyBringsBackEveryEntryAndRevocation) {
  const Agent untouched = Active();
  const Agent revoked = Active();
  const Agent bumped = Active();
  const Agent renewed = Active();
  Agent waiting = NewAgent(other, "manual.test");
  Submit(waiting);
  Json status = Await(waiting);
  // The dump catches this one with its event still in the outbox.
  Restart({}, "ra");
  Agent queued = NewAgent();
  Submit(queued);
  AwaitState(queued, "PENDING_SEAL");
  Dump();
  Report(CopyLog());
  Restart();

  AwaitState(queued, "ACTIVE");
  while (status["needs_owner"]) status = PublishAndCheck(waiting, status);
  RevokeAndSeal(revoked);
  SealNotices(260);  // past the end of a tile
  Report(CopyLog());
  Agent successor = NewVersion(bumped, "2.0.0");
  Activate(successor);
  Await(bumped);
  Ok(provider, "POST", "/renew",
     {{"ans_name", renewed.name()}, {"identity_certificate_csr", NewCsr(NewKey(), renewed.host)}});
  Await(renewed);
  const Agent unknown = Active();
  const Agent came_and_went = Active();
  RevokeAndSeal(came_and_went);
  std::map<std::string, std::string> identities;
  for (const Agent& agent : {untouched, revoked, renewed, waiting, unknown, came_and_went}) {
    identities[agent.id] = Identity(agent);
  }
  const std::string producer_key = Badge(untouched)["attestation"]["producer_key_id"];
  Ok(admin, "DELETE", "/admin/log/producer-keys/" + producer_key + "?reason=KEY_COMPROMISE");
  const Json head = Audit()["tree_head"]["data"];
  Report(CopyLog());

  Json report;
  Restart([&] {
    Restore();
    report = Report(Ansd({"recover", "--from", copy_}));
    EXPECT_EQ(Report(Ansd({"recover", "--from", copy_}))["entries_taken_back"], 0);
  });
  EXPECT_EQ(report["entries_taken_back"], head["tree_size"].get<int>() - 4);
  EXPECT_THAT(report["agents_ended"], UnorderedElementsAre(revoked.name(), came_and_went.name()));
  EXPECT_THAT(report["agents_lost"],
              UnorderedElementsAre(waiting.name(), successor.name(), unknown.name()));
  EXPECT_THAT(report["agents_to_renew"], ElementsAre(renewed.name()));
  EXPECT_EQ(report["changes_to_redo"], Json({{"filler", 260}}));

  EXPECT_EQ(Await(queued)["state"], "ACTIVE");
  EXPECT_EQ(Await(bumped)["state"], "DEPRECATED");
  EXPECT_THAT(LoggedStates(queued), ElementsAre("registered"));
  EXPECT_THAT(LoggedStates(bumped), ElementsAre("registered", "deprecated"));
  EXPECT_EQ(OcspStatus(*this, identities[untouched.id]), "good");
  EXPECT_THAT(Badge(untouched)["warnings"], Contains(HasSubstr("producer key")));
  EXPECT_EQ(OcspStatus(*this, identities[renewed.id]), "unknown");
  RevokeAndSeal(renewed);
  for (const Agent& agent : {revoked, renewed, waiting, unknown, came_and_went}) {
    EXPECT_EQ(Await(agent)["state"], "REVOKED");
    EXPECT_EQ(BadgeStatus(agent), "REVOKED");
    EXPECT_EQ(std::ranges::count(LoggedStates(agent), "revoked"), 1);
    EXPECT_EQ(VerifyIdentity(*this, identities[agent.id]), "certificate revoked");
    EXPECT_THAT(OcspStatus(*this, identities[agent.id]), HasSubstr("revoked"));
  }
  for (const std::string& target :
       {unknown.path() + "/history", unknown.path() + "/certificates", "/v1/agents/" + unknown.id,
        "/v2/ans/agents/" + unknown.id, "/v1/agents/" + unknown.id + "/certificates/server",
        std::string("/v2/ans/agents"), std::string("/admin/certificates"),
        public_url + "/v1/agents/" + unknown.id}) {
    EXPECT_LT(Call(admin, "GET", target).status, 500) << target;
  }
  EXPECT_TRUE(
      Eventually([&] { return RecordsOf(unknown.host) == std::vector<std::string>{"HTTPS"}; }));
  EXPECT_EQ(Call(provider, "POST", "/register", unknown.request).status, 409);
  Agent again = NewAgent(unknown.host, "1.0.1");
  Activate(again);
  EXPECT_EQ(BadgeStatus(untouched), "SUSPENDED");
  Report(Ansctl({"admin", "reseal", "--json"}));
  EXPECT_EQ(BadgeStatus(untouched), "VERIFIED");

  // The auditor, and the copy, find the history that they knew.
  EXPECT_GT(Audit()["tree_head"]["data"]["batch_id"], head["batch_id"]);
  Report(CopyLog());
  EXPECT_EQ(Public("/v1/log/sth/history?limit=50")["tree_heads"].back()["data"]["batch_id"], 0);
  ExpectSound();
}

TEST_F(Backup, ACompromiseOfAKeyThatTheDumpLacksStandsAndItsForgeriesAreNotReplayed) {
  const Agent agent = Active();
  const auto revoke_key = [&](const std::string& reason) {
    const std::string key = Badge(agent)["attestation"]["producer_key_id"];
    Ok(admin, "DELETE", "/admin/log/producer-keys/" + key + "?reason=" + reason);
  };
  Dump();
  revoke_key("SUPERSEDED");
  const auto forge = [&](const Json& changes) {
    Json event = Badge(agent)["log_entry"]["payload"]["producer"]["event"];
    event.merge_patch(changes);
    tlog::Log& log = *server().registry().log;
    Must(Must(log.Submit({Must(log.Sign(NewUuid(), event))})).front());
  };
  forge({{"ansId", NewUuid()}});
  forge({{"eventType", "AGENT_REVOKED"},
         {"extensions", {{"registry", {{"agent_state", "revoked"}}}}}});
  revoke_key("KEY_COMPROMISE");
  Report(Ansctl({"admin", "reseal", "--json"}));
  Report(CopyLog());
  Restart([&] {
    Restore();
    Report(Ansd({"recover", "--from", copy_}));
  });
  EXPECT_EQ(BadgeStatus(agent), "VERIFIED");
  EXPECT_EQ(Public("/v1/log/entries?registration_id=" +
                   agent.id)["entries"][1]["producer_key_compromised"],
            true);
  ExpectSound();
}

TEST_F(Backup, ACopyThatIsShortOrDamagedChangesNothing) {
  Dump();
  SealNotices(2);
  Report(CopyLog());
  const std::string early = dir.path() / "early";
  fs::copy(copy_, early, fs::copy_options::recursive);
  SealNotices(1);
  Report(CopyLog());
  Restart([&] {
    EmptyDatabase();
    Report(Ansd({"migrate"}));
    ExpectRefusal(Ansd({"recover", "--from", copy_}), "restore a dump");
    Restore();
    ExpectRefusal(Ansd({"recover"}), "--from");
    ExpectRefusal(Ansd({"recover", "--from", early}), "COPY_INCOMPLETE");

    const std::string name = "copy/tile/entries/000.p/3";
    const std::string bundle = Must(ReadFile(dir.path() / name));
    const std::size_t one = bundle.size() / 3;
    for (const auto& [damaged, cause] : std::vector<std::pair<std::string, std::string>>{
             {bundle.substr(0, bundle.size() - 1), "has 2 whole entries, not 3"},
             {std::string(bundle).replace(bundle.rfind("filler"), 1, "k"), "entry 2 of the copy"},
             {bundle.substr(one) + bundle.substr(0, one), "do not give the root"}}) {
      dir.Write(name, damaged);
      ExpectRefusal(Ansd({"recover", "--from", copy_}), cause);
    }
    dir.Write(name, bundle);
    const std::string note = Must(ReadFile(copy_ + "/checkpoint"));
    dir.Write("copy/checkpoint", std::string(note).replace(note.find("\n3\n"), 3, "\n2\n"));
    ExpectRefusal(Ansd({"recover", "--from", copy_}), "no key of the log signed it");
    dir.Write("copy/checkpoint", note);
    fs::remove(head_file_);
    ExpectRefusal(Ansd({"recover", "--from", copy_}), "--without-head-file");
    EXPECT_EQ(Sql("SELECT count(*) FROM tlog_entries"), "0");
    Report(Ansd({"recover", "--from", early, "--without-head-file"}));
  });
  // The operator vouched for too little, and the full copy shows it.
  SealNotices(2);
  ExpectRefusal(CopyLog(), "FORK");
  EXPECT_THAT(Must(ReadFile(copy_ + "/checkpoint")), HasSubstr("\n3\n"));
}

TEST_F(Backup, NothingIsServedUntilAnInterruptedRecoveryIsFinished) {
  const Agent agent = Active();
  Dump();
  RevokeAndSeal(agent);
  Report(CopyLog());
  Restart([&] {
    Restore();
    Sql("ALTER TABLE ra_history ADD CONSTRAINT broken CHECK (caller <> 'recovery')");
    ExpectRefusal(Ansd({"recover", "--from", copy_}), "broken");
    ExpectRefusal(Ansd({"serve"}), "RECOVERY_UNFINISHED");
    Sql("ALTER TABLE ra_history DROP CONSTRAINT broken");
    EXPECT_THAT(Report(Ansd({"recover", "--from", copy_}))["agents_ended"],
                ElementsAre(agent.name()));
  });
  EXPECT_THAT(LoggedStates(agent), ElementsAre("registered", "revoked"));
}

TEST_F(Backup, WithoutACopyTheAgentsGoOnUnderANewOrigin) {
  const Agent agent = Active();
  const std::string identity = Identity(agent);
  const Json old_head = Public("/v1/log/sth")["data"];
  Dump();
  SealNotices(1);
  Audit();
  Restart([&] {
    Restore();
    ExpectRefusal(Ansd({"recover", "--new-origin"}), "a name that no log has had");
    SetOrigin("log2.example.test");
    Report(Ansd({"recover", "--new-origin"}));
  });
  EXPECT_EQ(BadgeStatus(agent), "VERIFIED");
  EXPECT_EQ(OcspStatus(*this, identity), "good");
  const Json notice = Public("/v1/events")["events"][1]["notice"];
  EXPECT_EQ(notice["kind"], "log_succeeded");
  EXPECT_EQ(notice["data"]["root_hash"], old_head["root_hash"]);
  RevokeAndSeal(agent);
  EXPECT_EQ(Audit("new.json")["tree_head"]["data"]["origin"], "log2.example.test");
  EXPECT_EQ(Ansctl({"log", "audit", "--state", dir.path() / "audit.json"}).exit_code, 1)
      << "those who pinned the old log must notice";
  ExpectSound();
}

TEST_F(Backup, KeysRotatedAfterTheDumpNeedANewOriginWhichKeepsTheRevocations) {
  const Agent agent = Active();
  const std::string identity = Identity(agent);
  Dump();
  Ok(admin, "POST", "/admin/log/rotate-key");
  RevokeAndSeal(agent);
  Report(CopyLog());
  Restart([&] {
    Restore();
    ExpectRefusal(Ansd({"recover", "--from", copy_}), "LOG_KEY_LOST");
    SetOrigin("log2.example.test");
    ExpectRefusal(Ansd({"recover", "--from", copy_}), "only --new-origin");
    Report(Ansd({"recover", "--from", copy_, "--new-origin"}));
  });
  EXPECT_EQ(VerifyIdentity(*this, identity), "certificate revoked");
  EXPECT_THAT(LoggedStates(agent), ElementsAre("registered", "revoked"));
  Audit();
  ExpectSound();
}

TEST_F(Backup, ACompromisedKeyStaysCompromised) {
  const Agent first = Active();
  Agent second = NewVersion(first, "1.1.0");
  Activate(second);
  Await(first);
  Dump();
  Ok(provider, "POST", "/v1/agents/" + first.id + "/revoke",
     {{"reason", "KEY_COMPROMISE"}, {"compromisedKeys", {"server"}}});
  Await(first);
  Await(second);
  Report(CopyLog());
  Restart([&] {
    Restore();
    Report(Ansd({"recover", "--from", copy_}));
  });
  EXPECT_EQ(BadgeStatus(second), "EXPIRED");
  const auto renew = [&](const certs::PrivateKey& key) {
    return Call(
        provider, "POST", "/renew",
        {{"ans_name", second.name()}, {"identity_certificate_csr", NewCsr(key, second.host)}});
  };
  EXPECT_TRUE(Refused(renew(first.server_key), 400, "compromised"));
  EXPECT_EQ(renew(first.identity_key).status, 202);
  Await(second);
  EXPECT_EQ(BadgeStatus(second), "EXPIRED");
  ExpectSound();
}

}  // namespace
}  // namespace ans::test
