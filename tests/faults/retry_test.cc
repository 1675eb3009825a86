// What is repeated or given up half way leaves nothing extra.
#include <gmock/gmock.h>

#include "tests/faults/cluster.h"
#include "tests/harness/judges.h"

namespace ans::test {
namespace {

class Retry : public testing::Test, public Registry {
 protected:
  // Runs `action` before each change of an order that meets `condition`.
  void OnOrder(const std::string& condition, const std::string& action) {
    Sql("CREATE FUNCTION meddle() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN " + action +
        "; RETURN NEW; END $$");
    Sql("CREATE TRIGGER meddle BEFORE UPDATE ON ra_orders FOR EACH ROW WHEN (" + condition +
        ") EXECUTE FUNCTION meddle()");
  }
  Json Renewal() const {
    return {{"ans_name", agent_.name()},
            {"identity_certificate_csr", NewCsr(NewKey(), agent_.host)}};
  }
  void TearDown() override {
    EXPECT_TRUE(Eventually([&] { return Sql(kUnfinishedWork).empty(); }));
    const ProcessOutput check = Ansctl({"admin", "check"});
    EXPECT_EQ(check.exit_code, 0) << check.out;
  }

  Agent agent_ = NewAgent();
};

TEST_F(Retry, OfAFinishedRenewalWithItsKeyIssuesNothing) {
  Activate(agent_);
  const Json request = Renewal();
  const http::Headers key{{"Idempotency-Key", "once"}};
  for (int i = 0; i < 2; ++i) {
    EXPECT_EQ(Call(provider, "POST", "/renew", request, key).status, 202);
    EXPECT_THAT(LoggedStates(agent_), testing::ElementsAre("registered", "renewed"));
  }
  EXPECT_TRUE(Refused(Call(provider, "POST", "/renew", Renewal(), key), 409, "Idempotency-Key"));
}

TEST_F(Retry, ARenewalThatIsCancelledAfterSigningLeavesNoGoodCertificate) {
  Activate(agent_);
  OnOrder("NEW.stage = 'sealing'", "RAISE disk_full");
  Ok(provider, "POST", "/renew", Renewal());
  const auto good = [&] {
    return Sql("SELECT count(*) FROM ca_certificates WHERE owner IS NOT NULL AND reason IS NULL");
  };
  ASSERT_TRUE(Eventually([&] { return good() == "2"; }));
  Ok(provider, "DELETE", agent_.path() + "/renewal");
  EXPECT_TRUE(Eventually([&] { return good() == "1"; }));
}

TEST_F(Retry, AnOrderThatIsLostAgainAndAgainIsPlacedEverLater) {
  OnOrder("NEW.stage = 'issuing'", "DELETE FROM acme_orders");
  Submit(agent_);
  // Each jump of the clock lets it try once more, until its pause has outgrown the jump.
  EXPECT_TRUE(Eventually([&] {
    Advance(10s);
    return !Sql("SELECT 1 FROM base_jobs WHERE kind = 'ra.order' AND run_at > timestamptz '" +
                FormatTime(clock.Now() + 2min) + "'")
                .empty();
  }));
  EXPECT_EQ(Ok(provider, "GET", agent_.path())["waiting_for"], "acme_ca");
  Sql("DROP TRIGGER meddle ON ra_orders");
  Advance(1h);
  AwaitState(agent_, "ACTIVE");
}

}  // namespace
}  // namespace ans::test
