// `ansctl admin check` must catch each kind of fault, and nothing else.
#include <fmt/format.h>
#include <gmock/gmock.h>

#include "base/async/fiber.h"
#include "base/text/strings.h"
#include "cmd/ansd/server.h"
#include "tests/faults/cluster.h"
#include "tests/harness/judges.h"

namespace ans::test {
namespace {

class AdminCheck : public testing::Test, public Registry {
 protected:
  std::set<std::string> Codes() const {
    const ProcessOutput output = Ansctl({"admin", "check", "--json"});
    std::set<std::string> codes;
    const Json report = Must(ParseJson(output.out));
    EXPECT_TRUE(report.contains("faults")) << output.out;
    for (const Json& fault : report.value("faults", Json())) codes.insert(fault["code"]);
    EXPECT_EQ(output.exit_code, codes.empty() ? 0 : 1);
    return codes;
  }
  // Past the triggers that guard the log.
  void Tamper(const std::string& sql) {
    Must(server().registry().database.Transact([&](db::Tx& tx) -> Status {
      tx.Script("SET LOCAL session_replication_role = replica; " + sql);
      return {};
    }));
  }
  // A live agent that has been renewed, and one that has been revoked. No job runs afterwards.
  void Populate() {
    Activate(live_);
    Ok(provider, "POST", "/renew",
       {{"ans_name", live_.name()}, {"identity_certificate_csr", NewCsr(NewKey(), live_.host)}});
    Await(live_);
    Activate(dead_);
    ASSERT_EQ(Revoke(dead_).status, 200);
    ASSERT_TRUE(Eventually([&] { return Sql(kUnfinishedWork).empty(); }));
    server().worker().Stop(1s);
  }

  Agent live_ = NewAgent();
  Agent dead_ = NewAgent();
};

TEST_F(AdminCheck, NamesEachKindOfDamageToTheDatabase) {
  Populate();
  const std::string live = "'" + live_.id + "'";
  const std::string dead = "'" + dead_.id + "'";
  const auto renewal_at = [](const std::string& stage) {
    return "UPDATE ra_orders SET stage = '" + stage + "' WHERE renewal";
  };
  const auto state = [&](const std::string& name) {
    return "UPDATE ra_registrations SET state = '" + name + "' WHERE id = " + live;
  };
  const std::string claim = "INSERT INTO dns_ledger SELECT ";
  const struct {
    std::string table, damage, code, message;
  } cases[] = {
      {"ra_orders", renewal_at("proving"), "STALLED", "is proving"},
      {"ra_orders", renewal_at("issuing"), "STALLED", "is issuing"},
      {"ra_orders", renewal_at("publishing"), "STALLED", "is publishing"},
      {"ra_orders", renewal_at("sealing"), "STALLED", "is sealing"},
      {"ra_registrations", state("PENDING_CERTS"), "STALLED", "PENDING_CERTS, and no job"},
      {"ra_registrations", state("PENDING_DNS"), "STALLED", "PENDING_DNS, and no job"},
      {"ra_registrations", state("PENDING_SEAL"), "STALLED", "PENDING_SEAL, and no job"},
      {"base_jobs", "DELETE FROM base_jobs WHERE kind = 'ra.timer'", "STALLED", "no timer"},
      {"ra_outbox",
       "INSERT INTO ra_outbox VALUES ('lane', DEFAULT, NULL, gen_random_uuid(), '', '', '')",
       "STALLED", "wait for the log"},
      {"ra_history", "DELETE FROM ra_history WHERE event = 'renewed'", "WRONG_ENTRIES",
       "[registered], but the log has or awaits [registered, renewed]"},
      {"tlog_entries", "UPDATE tlog_entries SET agent_id = NULL WHERE sequence_number = 3",
       "WRONG_ENTRIES", "[registered, revoked], but the log has or awaits [registered]"},
      {"ca_certificates", "DELETE FROM ca_certificates WHERE owner = " + dead,
       "UNRECORDED_CERTIFICATE", dead_.id},
      {"ca_certificates", "UPDATE ca_certificates SET reason = 6 WHERE owner = " + dead,
       "UNREVOKED_CERTIFICATE", "is REVOKED"},
      {"ra_registrations", state("SUSPENDED"), "UNREVOKED_CERTIFICATE", "is SUSPENDED"},
      {"ra_certificates", "UPDATE ra_certificates SET role = 'retired' WHERE role = 'previous'",
       "UNREVOKED_CERTIFICATE", "was retired"},
      {"ca_certificates",
       "UPDATE ca_certificates SET reason = 1, revoked_at = now() WHERE owner = " + live,
       "REVOKED_CERTIFICATE", "is ACTIVE"},
      {"ra_certificates", "DELETE FROM ra_certificates WHERE role = 'previous'",
       "STRAY_CERTIFICATE", "no entry lists it"},
      {"acme_orders",
       "INSERT INTO acme_orders (key, host, directory_url, account_url, url, finalize_url, "
       "subject_key, created_at) SELECT id, '', '', '', id, '', '', now() FROM ra_orders",
       "STRAY_CERTIFICATE", "the ACME CA may have issued"},
      {"dns_ledger",
       claim + "'order/' || id, 'c.knot.test', 'TXT', 'x', 'x', 1, 'written' FROM ra_orders",
       "STRAY_CHALLENGE", "c.knot.test"},
      {"dns_ledger",
       claim + "'host/" + dead_.host + "', 'r.knot.test', 'TXT', 'x', 'x', 1, 'written'",
       "STRAY_RECORD", "r.knot.test"},
      {"tlog_entries", "UPDATE tlog_entries SET leaf = leaf || ' ' WHERE sequence_number = 1",
       "BAD_ENTRY", "entry 1 "},
      {"tlog_hashes", "DELETE FROM tlog_hashes WHERE sequence_number = 2", "MISSING_ENTRY",
       "entry 2 "},
      {"tlog_heads", "UPDATE tlog_heads SET root_hash = sha256('') WHERE tree_size = 2", "BAD_HEAD",
       "size 2 is not properly signed"},
      {"tlog_heads", "DELETE FROM tlog_heads WHERE tree_size = 2", "BAD_HEAD", "size 3 follows"},
      {"tlog_heads", "DELETE FROM tlog_heads WHERE tree_size = 4", "FORK", "lacks the published"},
  };
  for (const auto& [table, damage, code, message] : cases) {
    Tamper(fmt::format("CREATE TABLE kept AS TABLE {}; {}", table, damage));
    const ProcessOutput output = Ansctl({"admin", "check"});
    EXPECT_EQ(output.exit_code, 1) << damage;
    EXPECT_THAT(Split(output.out, '\n'),
                testing::Contains(
                    testing::AllOf(testing::StartsWith(code + "  "), testing::HasSubstr(message))))
        << damage << "\n"
        << output.err;
    const std::string columns =
        Sql("SELECT string_agg(quote_ident(column_name), ', ') FROM information_schema.columns "
            "WHERE is_generated = 'NEVER' AND table_name = '" +
            table + "'");
    Tamper(
        fmt::format("DELETE FROM {0}; INSERT INTO {0} ({1}) OVERRIDING SYSTEM VALUE "
                    "SELECT {1} FROM kept; DROP TABLE kept",
                    table, columns));
  }
  EXPECT_THAT(Codes(), testing::IsEmpty());
}

TEST_F(AdminCheck, CatchesAnOldHeadThatIsNotThatOfTheEntries) {
  Populate();
  // The first entry is rewritten with all the hashes that the newest head does not depend on.
  Tamper(R"(
      UPDATE tlog_entries SET leaf = leaf || ' ', leaf_hash = sha256('\x00' || leaf || ' ')
      WHERE sequence_number = 0;
      CREATE TEMP TABLE h ON COMMIT DROP AS
      SELECT array_agg(leaf_hash ORDER BY sequence_number) AS l FROM tlog_entries;
      UPDATE tlog_hashes SET hashes = CASE sequence_number WHEN 0 THEN l[1]
        WHEN 1 THEN l[2] || sha256('\x01' || l[1] || l[2]) WHEN 2 THEN l[3]
        ELSE l[4] || sha256('\x01' || l[3] || l[4]) ||
             sha256('\x01' || sha256('\x01' || l[1] || l[2]) || sha256('\x01' || l[3] || l[4])) END
      FROM h)");
  EXPECT_THAT(Ansctl({"admin", "check"}).out, testing::HasSubstr("FORK  log  the head of size 1 "));
}

TEST_F(AdminCheck, ComparesTheZonesThemselves) {
  Populate();
  const std::string token = Sql("SELECT token FROM ra_orders WHERE renewal");
  UpdateAsOwner({"add _acme-challenge." + live_.host + ". 60 TXT the-owners-own"});
  EXPECT_THAT(Codes(), testing::IsEmpty());
  UpdateAsOwner({"add _acme-challenge." + live_.host + ". 60 TXT " + token});
  EXPECT_THAT(Codes(), testing::ElementsAre("STRAY_CHALLENGE"));
  UpdateAsOwner(
      {"del _acme-challenge." + live_.host + ". TXT", "del _ans." + live_.host + ". TXT"});
  EXPECT_THAT(Codes(), testing::ElementsAre("MISSING_RECORD"));
  UpdateAsOwner({fmt::format(
      R"(add _ans-badge.{}. 60 TXT "v=ans-badge1; version=v1.0.0; url={}/v1/agents/{}")",
      dead_.host, config().ra.official_log_url.value_or(public_url), dead_.id)});
  EXPECT_THAT(Codes(), testing::ElementsAre("MISSING_RECORD", "STRAY_RECORD"));
  Testnet::Shared().Control("stop", "knot");
  EXPECT_THAT(Codes(), testing::ElementsAre("ZONE_UNREACHABLE"));
  Testnet::Shared().Control("start", "knot");
}

TEST_F(AdminCheck, WorkInFlightIsNoFault) {
  Agent manual = NewAgent(other, "manual.test");
  Submit(manual);
  std::atomic<bool> done = false;
  async::Group load;
  load.Spawn([&] {
    const std::shared_ptr<void> finish(nullptr, [&](void*) { done = true; });
    for (int i = 0; i < 6; ++i) {
      Agent agent = NewAgent(i % 2 == 0 ? "knot.test" : "coredns.test");
      Activate(agent);
      Revoke(agent);
    }
  });
  while (!done) ASSERT_THAT(Codes(), testing::IsEmpty());
  EXPECT_THAT(Ansctl({"admin", "check"}).out, testing::HasSubstr("Checked 7 registrations"));
  EXPECT_TRUE(Refused(Call(admin, "GET", "/admin/check?cursor=9.0"), 400, "cursor"));
}

}  // namespace
}  // namespace ans::test
