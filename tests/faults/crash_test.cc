// Strikes the real ansd at every commit and every outside effect.
#include <fmt/format.h>
#include <gmock/gmock.h>

#include <csignal>

#include "base/text/strings.h"
#include "tests/faults/cluster.h"
#include "tests/harness/judges.h"

namespace ans::test {
namespace {

// ansd is struck at the first point that it has not been struck at yet, and carries on from there.
// Rounds of lives are repeated until one passes untouched. That one has reached no new point, so
// all have been struck, with those that only a recovery reaches.
class Sweep : public testing::Test, public Cluster {
 protected:
  void Run(const std::string& action, std::int64_t sample) {
    share_ = Knob("ANS_FAULT_SHARE", sample);
    plan_ = action + " {} " + fmt::format("{} {}", share_, Knob("ANS_FAULT_SEED", 1));
    Launch();
    tend = [this] { Revive(); };
    std::int64_t lives = 0;
    for (std::size_t before = 0; lives == 0 || Struck().size() > before; lives += 2) {
      ASSERT_LT(lives, 60) << "new points keep coming, such as " << Struck().back();
      before = Struck().size();
      Round();
      if (HasFailure()) return;
    }
    ExpectLivesCounted(lives);
    ExpectPebbleAgrees();
    EXPECT_EQ(Count("ca_issuers"), 2 + 2 * rotations_);
    EXPECT_EQ(Count("tlog_entries WHERE position('ca_rotation' IN leaf) > 0"), 3 * rotations_);
    fmt::print("{}: {} points struck (1 in {}) in {} lives and {} rotations\n", action,
               Struck().size(), share_, lives, rotations_);
    if (Knob("ANS_FAULT_LIST", 0) != 0) fmt::print("{}\n", Join(Struck(), "\n"));
  }

  // In a whole sweep each site must have been struck on both sides, and in all at least `least`.
  void ExpectStruck(std::int64_t least, std::vector<std::string> sites) const {
    EXPECT_GE(std::ssize(Struck()), share_ == 1 ? least : least / share_ / 2);
    if (share_ != 1) return;
    sites.insert(
        sites.end(),
        {"registration .* submitted", "registration .* validated", "registration .*ca_certificates",
         "registration .* issued", "registration .* records_seen", "registration .*tlog_heads",
         "registration .* sealed", "bump .* superseded", "renewal .* renewed",
         "revocation .* revoked", "revocation .*ca_documents", "rotation-start .*ca_issuers",
         "rotation-switch .*ca_state", "rotation-finish .*ca_state"});
    for (const std::string& site : sites) {
      for (const char* side : {"before", "after"}) {
        EXPECT_TRUE(
            testing::Value(Struck(), testing::Contains(testing::MatchesRegex(site + ".* " + side))))
            << site << " " << side;
      }
    }
  }

 private:
  // Spares the waits for leases and backoffs. No other instance runs, so nothing else changes.
  void Revive() {
    if (!instances[0].process.Running()) Must(database.Query("DELETE FROM acme_turns"));
    Must(
        database.Query("UPDATE base_jobs SET leased_until = '-infinity', run_at = CASE WHEN "
                       "failures > 0 THEN LEAST(run_at, now()) ELSE run_at END WHERE failures > 0 "
                       "OR leased_by IS NOT NULL"));
    if (Count("base_jobs WHERE run_at < now() AND kind ~ "
              "'^(ra.(order|records|seal|timer|server)|ca_)'") > 0) {
      Must(database.Query("NOTIFY base_jobs"));
    }
    instances[0].process.Start();
  }

  void Enter(const std::string& phase) {
    AwaitIdle();
    Arm(fmt::format(fmt::runtime(plan_), phase));
  }

  void Round() {
    // One life for each kind of DNS effect. The ACME CA takes part in the first.
    for (const bool by_file : {false, true}) {
      const std::string host = Live(
          by_file ? NewAgentWithCertificate("coredns.test") : NewAgent("knot.test"),
          [&](const char* phase) { Enter(by_file ? fmt::format("{}-by-file", phase) : phase); });
      AwaitIdle();
      EXPECT_TRUE(Eventually([&] { return RecordsOf(host).empty(); }));
    }
    for (const std::string step : {"start", "switch", "finish"}) {
      Enter("rotation-" + step);
      Insist(admin, "POST", "/admin/ca/rotate/" + step, {{"force", true}});
    }
    ++rotations_;
    AwaitIdle();
    Arm("");
    EXPECT_EQ(Insist(admin, "GET", "/admin/ca")["phase"], "stable");
    ExpectSound();
  }

  std::string plan_;
  std::int64_t share_ = 1;
  std::int64_t rotations_ = 0;
};

TEST_F(Sweep, AKillBeforeOrAfterAnyCommitOrEffectLosesAndDoublesNothing) {
  Run("kill", 10);
  ExpectStruck(300,
               {"registration . acme order-plz", "registration . acme finalize-order",
                "registration . acme certZ", ".* acme chalZ", "renewal . acme finalize-order",
                "last-revocation . acme revoke-cert", "registration . update order writing",
                "registration . update order removing", "registration . update host writing",
                "last-revocation . update host removing", "registration . rename log-head.json",
                "registration-by-file . rename coredns.test.zone host writing"});
}

TEST_F(Sweep, AWriteThatIsLostOrUnansweredLosesAndDoublesNothing) {
  Run("fail", 6);
  ExpectStruck(200, {"registration . write acme_orders", "registration . write dns_ledger"});
}

class Overtaking : public Cluster {
 protected:
  // The first instance freezes at `point` of a registration. Another finishes and revokes it.
  void Overtake(const char* point, Agent& agent) {
    FreezeAt(point, agent);
    Instance& successor = Launch();
    Use(successor);
    choose = [&successor]() -> const Instance& { return successor; };
    AwaitActive(agent);
    ASSERT_EQ(Revoke(agent).status, 200);
    AwaitIdle();
  }
};

// Only then does the first go on, from what it knew.
class Sleeper : public testing::TestWithParam<std::pair<const char*, const char*>>,
                public Overtaking {};

TEST_P(Sleeper, UndoesNothingWhenItWakes) {
  Instance& sleeper = Launch();
  Agent agent = NewAgent();
  Overtake(GetParam().second, agent);

  sleeper.process.Signal(SIGCONT);
  sleeper.process.Signal(SIGTERM);  // lets its jobs finish
  ASSERT_TRUE(Eventually([&] { return !sleeper.process.Running(); }));
  ExpectSound();
  EXPECT_THAT(RecordsOf(agent.host), testing::IsEmpty());
  EXPECT_THAT(LoggedStates(agent), testing::ElementsAre("registered", "revoked"));
  EXPECT_EQ(Count("ca_certificates WHERE owner IS NOT NULL"), 1);
  EXPECT_EQ(Count("acme_orders"), 0);
  ExpectPebbleAgrees();
}

INSTANTIATE_TEST_SUITE_P(
    Frozen, Sleeper,
    testing::Values(std::pair("BeforeItsOrder", "* acme order-plz | before"),
                    std::pair("HoldingTheHost", "*commit *ra_history* validated* | before"),
                    std::pair("BeforeWritingRecords", "* update host writing | before"),
                    std::pair("AsTheSequencer", "*commit *tlog_heads* | before")),
    [](const auto& info) { return info.param.first; });

// The same, but it is killed as soon as it has done what it was about to, so it repairs nothing.
struct LastAct {
  const char* name;
  const char* frozen_at;
  const char* killed_at;
};
class DyingSleeper : public testing::TestWithParam<LastAct>, public Overtaking {};

TEST_P(DyingSleeper, LeavesNoRecordBehind) {
  Instance& sleeper = Launch();
  Agent agent = NewAgent();
  Overtake(GetParam().frozen_at, agent);

  Arm(std::string("kill once 1 0 ") + GetParam().killed_at);
  sleeper.process.Signal(SIGCONT);
  sleeper.process.Signal(SIGTERM);
  ASSERT_TRUE(Eventually([&] { return !sleeper.process.Running(); }));
  Arm("");
  ExpectSound();
  EXPECT_THAT(RecordsOf(agent.host), testing::IsEmpty());
  EXPECT_EQ(Count("dns_ledger"), 0);
}

INSTANTIATE_TEST_SUITE_P(
    Frozen, DyingSleeper,
    testing::Values(
        LastAct{"BeforeWritingItsChallenge", "* update order writing | before",
                "* update * | after"},
        LastAct{"BeforeWritingRecords", "* update host writing | before", "* update * | after"},
        LastAct{"BeforeNotingItsChallenge", "*commit *ra_history* organization_checked* | after",
                "* update * | after"}),
    [](const auto& info) { return info.param.name; });

}  // namespace
}  // namespace ans::test
