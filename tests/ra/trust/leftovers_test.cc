// What release 0.1.0 could leave behind. Each test brings the database to where that release would
// have left it, and runs the migration that an upgrade would.
#include "base/os/file.h"
#include "cmd/ansd/server.h"
#include "tests/harness/registry.h"

namespace ans::test {
namespace {

using testing::ElementsAre;
using testing::IsEmpty;

class Leftovers : public testing::Test, public Registry {
 protected:
  void Script(const std::string& sql) {
    Must(server().registry().database.Transact([&](db::Tx& tx) -> Status {
      tx.Script(sql);
      return {};
    }));
  }
  void Upgrade() {
    server().worker().Stop(5s);
    std::string sql =
        "DROP TABLE ra_compromised_keys, ra_key_losses; DROP INDEX ra_certificates_key, "
        "ra_orders_open; ALTER TABLE ra_orders DROP proved_without_dnssec; "
        "UPDATE ra_registrations SET findings = findings::jsonb - 'organization_by';";
    for (const char* name : {"0005_compromised_keys.sql", "0006_unvalidated_proofs.sql"}) {
      sql += Must(ReadFile(SourceDir() / "ra/migrations" / name));
    }
    Script(sql);
    Restart();
  }

  // The subject of each fault with this code.
  std::vector<std::string> Faults(const std::string& code) {
    std::vector<std::string> subjects;
    const Json report = Must(ParseJson(Ansctl({"admin", "check", "--json"}).out));
    for (const Json& fault : report.at("faults")) {
      if (fault["code"] == code) subjects.push_back(fault["subject"]);
    }
    return subjects;
  }

  Agent Active(Agent agent) {
    Activate(agent);
    return agent;
  }
  void RenewIdentity(const Agent& agent) {
    Ok(agent.owner, "POST", "/renew",
       {{"ans_name", agent.name()}, {"identity_certificate_csr", NewCsr(NewKey(), agent.host)}});
    Json status = Await(agent);
    if (status["needs_owner"]) status = PublishAndCheck(agent, status);
    ASSERT_EQ(status["renewal"]["state"], "DONE");
  }
};

TEST_F(Leftovers, AKeyThatOutlivedItsCompromiseIsNamedAndBarredFromNewUses) {
  const Agent first = Active(NewAgent());
  const Agent second = Active(NewVersion(first, "1.1.0"));
  Revoke(first);
  Await(first);
  Script("UPDATE ra_registrations SET cause_code = 'KEY_COMPROMISE' WHERE state = 'REVOKED'");
  Upgrade();
  EXPECT_THAT(Faults("COMPROMISED_KEY"), ElementsAre(second.id));
  EXPECT_EQ(Await(second)["state"], "ACTIVE");
  EXPECT_TRUE(Refused(Call(provider, "POST", "/register", NewVersion(second, "1.2.0").request), 400,
                      "compromised"));

  EXPECT_EQ(Ansctl({"admin", "revoke", first.id, "--reason", "KEY_COMPROMISE"}).exit_code, 0);
  EXPECT_EQ(Badge(second)["attestation"]["status"], "EXPIRED");
  EXPECT_THAT(Faults("COMPROMISED_KEY"), IsEmpty());
}

TEST_F(Leftovers, ATakeoverThatNeverShowedASignedRecordIsNamed) {
  const Agent victim = Active(NewAgent(other, "manual.test"));
  Agent taker = NewAgent(provider, victim.host, "2.0.0");
  Submit(taker);
  ASSERT_EQ(PublishAndCheck(taker, Await(taker))["state"], "PENDING_DNS");
  EXPECT_THAT(Faults("UNPROVED_TAKEOVER"), IsEmpty());
  Upgrade();
  EXPECT_THAT(Faults("UNPROVED_TAKEOVER"), ElementsAre(victim.id));

  Active(NewAgent(other, victim.host, "1.0.1"));
  EXPECT_THAT(Faults("UNPROVED_TAKEOVER"), IsEmpty());
}

TEST_F(Leftovers, AnIdentityRenewedOnAnUnvalidatedTokenIsNamed) {
  const Agent manual = Active(NewAgent(other, "manual.test"));
  RenewIdentity(manual);
  RenewIdentity(Active(NewAgent()));
  EXPECT_THAT(Faults("UNPROVED_RENEWAL"), IsEmpty());
  Upgrade();
  EXPECT_THAT(Faults("UNPROVED_RENEWAL"), ElementsAre(manual.id));
  RenewIdentity(manual);
  EXPECT_THAT(Faults("UNPROVED_RENEWAL"), IsEmpty());
}

TEST_F(Leftovers, AnApprovalThatWasSealedAfterItsWithdrawalIsNamed) {
  const Agent earlier = Active(NewAgent());
  Advance(1min);
  const std::string withdrawn_at = FormatTime(clock.Now());
  const Agent later = Active(NewAgent());
  Script("UPDATE ra_providers SET organization = 'unchecked', organization_by = 'operator/k at " +
         withdrawn_at + "'");
  Upgrade();
  EXPECT_THAT(Faults("STALE_ORGANIZATION"), ElementsAre(later.id));
  RenewIdentity(later);
  EXPECT_THAT(Faults("STALE_ORGANIZATION"), IsEmpty());
}

}  // namespace
}  // namespace ans::test
