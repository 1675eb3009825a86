#include "dns/ledger/publisher.h"

#include <fmt/format.h>

#include <random>
#include <set>

#include "base/async/fiber.h"
#include "dns/agent_records.h"
#include "tests/dns/servers.h"
#include "tests/support/clock.h"

namespace ans::dns {
namespace {

using testing::ElementsAre;
using testing::IsEmpty;

const std::string& DatabaseUrl() {
  static const std::string kUrl = test::Testnet::Shared().NewDatabase({{"dns", MigrationFiles()}});
  return kUrl;
}

class Publishing : public testing::Test {
 protected:
  Publishing() {
    Must(zones.Configure(TestnetZones(), TestnetLookups()));
    Must(database.Query("TRUNCATE dns_ledger, dns_doubts"));
  }

  [[nodiscard]] std::vector<Record> Values(const Lines& texts) const {
    std::vector<Record> records;
    for (const auto& text : texts) records.push_back(Txt(host, text));
    return records;
  }
  void Set(const std::string& owner, const Lines& texts) {
    Must(publisher.Set(owner, Values(texts)));
  }
  // Without their quotes.
  [[nodiscard]] Lines Served() const {
    Lines lines = Dig(knot, host, "TXT");
    for (auto& line : lines) std::erase(line, '"');
    return lines;
  }
  [[nodiscard]] Lines Serial() const { return Dig(knot, host.Parent(), "SOA"); }
  void AsOwner(const std::string& verb, const std::string& text) const {
    const std::string ttl = verb == "add" ? "5" : "";
    OwnerUpdate("unsigned.test",
                {fmt::format("{} {} {} TXT {}", verb, host.absolute(), ttl, text)});
  }
  std::vector<Record> Written(const std::string& owner) {
    return Must(database.Read(
        [&](db::Tx& tx) -> Result<std::vector<Record>> { return Publisher::Written(tx, owner); }));
  }
  Lines Owners() {
    Lines owners;
    for (const db::Row& row :
         Must(database.Query("SELECT DISTINCT owner FROM dns_ledger ORDER BY 1"))) {
      owners.push_back(row[0].text());
    }
    return owners;
  }

  // A Set whose process dies in the update, before or after the server has taken it: the ledger
  // keeps the intent, and its lease.
  void Crash(const std::string& owner, const Lines& texts, const ChangeSet& landed) {
    const test::TempDir dir;
    const std::string started = dir.path() / "started";
    const ExecOptions hang{{"sh", "-c", R"(: >"$0"; exec sleep 60)", started}};
    Zones doomed;
    Must(doomed.Configure({{host.Parent(), hang, {knot}}}, TestnetLookups()));
    async::Group group;
    group.Spawn(
        [&] { EXPECT_FALSE(Publisher(database, doomed, clock).Set(owner, Values(texts))); });
    ASSERT_TRUE(test::Eventually([&] { return std::filesystem::exists(started); }));
    const auto rows = Must(database.Query("SELECT array_agg(l)::text FROM dns_ledger l"));
    group.Cancel();
    group.Join();
    Must(database.Query("DELETE FROM dns_ledger"));
    Must(database.Query("INSERT INTO dns_ledger SELECT * FROM unnest($1::dns_ledger[])",
                        {rows[0][0].text()}));
    Must(zones.Apply(landed));
  }

  db::Database database{{.url = DatabaseUrl()}};
  Zones zones;
  test::JumpingClock clock;
  Publisher publisher{database, zones, clock};
  http::Endpoint knot = ServerOf("unsigned.test");
  Name host = NewHost("unsigned.test");
};

TEST_F(Publishing, WritesOnlyTheDifference) {
  Set("a", {"1", "2"});
  Set("a", {"2", "3", "3"});
  EXPECT_THAT(Served(), ElementsAre("2", "3"));
  EXPECT_EQ(Written("a"), Values({"2", "3"}));
  const Lines serial = Serial();
  Set("a", {"3", "2"});
  Set("unknown", {});
  EXPECT_EQ(Serial(), serial);
  Set("a", {});
  EXPECT_THAT(Served(), IsEmpty());
  EXPECT_THAT(Owners(), IsEmpty());
}

TEST_F(Publishing, AValueStaysUntilItsLastOwnerGoes) {
  Set("a", {"shared", "a"});
  Set("b", {"shared", "b"});
  EXPECT_THAT(Served(), ElementsAre("a", "b", "shared"));
  EXPECT_THAT(Owners(), ElementsAre("a", "b"));
  Set("a", {});
  EXPECT_THAT(Served(), ElementsAre("b", "shared"));
  Set("b", {});
  EXPECT_THAT(Served(), IsEmpty());
}

TEST_F(Publishing, TheZoneOwnersValueIsNeverAdopted) {
  AsOwner("add", "theirs");
  Set("a", {"theirs", "ours"});
  Set("b", {"theirs"});
  EXPECT_EQ(Written("b"), Values({"theirs"}));
  Set("a", {});
  Set("b", {});
  EXPECT_THAT(Served(), ElementsAre("theirs"));
}

TEST_F(Publishing, AValueThatItsAuthorTookAwayBecomesOursToWriteAndRemove) {
  AsOwner("add", "x");
  Set("a", {"x"});
  AsOwner("del", "x");
  Set("b", {"x"});
  Set("b", {});
  EXPECT_THAT(Served(), ElementsAre("x"));
  Set("a", {});
  EXPECT_THAT(Served(), IsEmpty());
}

TEST_F(Publishing, RepairRewritesWhatHasGoneAndSaysSo) {
  Set("a", {"1", "2"});
  EXPECT_THAT(Must(publisher.Repair("a", Values({"1", "2"}))), IsEmpty());
  AsOwner("del", "1");
  AsOwner("add", "theirs");
  EXPECT_EQ(Must(publisher.Repair("a", Values({"1", "2", "3"}))), Values({"1"}));
  EXPECT_THAT(Served(), ElementsAre("1", "2", "3", "theirs"));
}

TEST_F(Publishing, ARecordThatMayNotBeWrittenChangesNothing) {
  Set("a", {"old"});
  for (const Record& record :
       {Must(IdentityRecord(host, "key")), Txt(NewHost("manual.test"), "x")}) {
    EXPECT_TRUE(Fails(publisher.Set("a", {Txt(host, "new"), record}), ErrorKind::kForbidden, ""));
  }
  EXPECT_THAT(Served(), ElementsAre("old"));
  EXPECT_EQ(Written("a"), Values({"old"}));
}

TEST_F(Publishing, ARefusedAdditionHoldsBackNothingElseAndIsWrittenOnceItCanBe) {
  const Record blocked = Txt(Must(host.Child("alias")), "x");
  OwnerUpdate("unsigned.test", {"add " + blocked.name.absolute() + " 5 CNAME elsewhere.example."});
  Set("a", {"old"});
  const std::vector wanted{Txt(host, "new"), blocked};
  const Publication outcome = Must(publisher.Publish("a", wanted));
  EXPECT_THAT(Served(), ElementsAre("new"));
  ASSERT_THAT(outcome.refused, testing::SizeIs(1));
  EXPECT_TRUE(outcome.refused[0].lasting);
  EXPECT_TRUE(
      Fails(outcome.Whole(), ErrorKind::kConflict, "the TXT record at " + blocked.name.text()));
  OwnerUpdate("unsigned.test", {"del " + blocked.name.absolute() + " CNAME"});
  Must(publisher.Set("a", wanted));
  EXPECT_THAT(Written("a"), testing::SizeIs(2));
}

TEST_F(Publishing, AForbiddenTypeLastsButAWrongKeyDoesNot) {
  const Knot lab({{"lab.test", ZoneHead("lab.test")}});
  host = Named("agent.lab.test");
  Must(zones.Configure({{host.Parent(), lab.options()}}, TestnetLookups()));
  const std::vector<Record> wanted{Txt(host, "fine"), {host, Type::kA, "192.0.2.1"}};
  EXPECT_TRUE(Must(publisher.Publish("a", wanted)).refused.at(0).lasting);
  Rfc2136Options stale = lab.options();
  stale.key.secret = "c2VjcmV0";
  Must(zones.Configure({{host.Parent(), stale}}, TestnetLookups()));
  EXPECT_FALSE(Must(publisher.Publish("a", wanted)).refused.at(0).lasting);
  EXPECT_TRUE(Fails(publisher.Set("a", {}), ErrorKind::kUnavailable, "cannot be removed"));
  Must(zones.Configure({{host.Parent(), lab.options()}}, TestnetLookups()));
  Set("a", {});
  EXPECT_THAT(Owners(), IsEmpty());
}

TEST_F(Publishing, TheOwnersSetKeepsItsTtlAndItsServicesStandAlone) {
  OwnerUpdate("unsigned.test", {"add " + host.absolute() + " 77 TXT theirs",
                                "add " + host.absolute() + " 77 HTTPS 1 . port=8443"});
  const Publication outcome = Must(publisher.Publish("a", {Txt(host, "ours", 1), Https(host, 1)}));
  EXPECT_NE(outcome.RefusalOf(Https(host)), nullptr);
  EXPECT_THAT(Dig(knot, host, "HTTPS"), ElementsAre("1 . port=8443"));
  EXPECT_THAT(Must(zones.Sets(Values({""}))),
              testing::AllOf(testing::SizeIs(2), testing::Each(testing::Field(&Record::ttl, 77))));
  Set("a", {});
  EXPECT_THAT(Owners(), IsEmpty());
}

TEST_F(Publishing, AfterACrashTheNextSetIsRightWhateverItAsksFor) {
  for (const bool landed : {false, true}) {
    for (const Lines& next : {Lines{}, Lines{"old"}, Lines{"new"}}) {
      Set("a", {"old"});
      Crash("a", {"new"}, landed ? ChangeSet{Values({"new"}), Values({"old"})} : ChangeSet{});
      EXPECT_THAT(Written("a"), IsEmpty());
      Set("a", next);
      EXPECT_EQ(Served(), next) << landed;
      EXPECT_EQ(Written("a"), Values(next));
    }
  }
}

TEST_F(Publishing, AnUpdateThatLandsAfterALaterOneIsUndoneWhenItsLeaseEnds) {
  Set("a", {"old"});
  Crash("a", {"new"}, {});
  Set("a", {"old"});
  Must(zones.Apply({.add = Values({"new"}), .remove = Values({"old"})}));
  clock.Advance(3min);
  Set("a", {"old"});
  EXPECT_THAT(Served(), ElementsAre("old"));
  EXPECT_THAT(Must(database.Query("SELECT FROM dns_doubts")), IsEmpty());
}

TEST_F(Publishing, AValueThatALateRemovalTookFromAnotherOwnerIsWrittenAgain) {
  Set("a", {"x"});
  Crash("a", {}, {});
  Set("a", {});
  Set("b", {"x"});
  Must(zones.Apply({.remove = Values({"x"})}));
  clock.Advance(3min);
  Set("a", {});
  Set("b", {"x"});
  EXPECT_THAT(Served(), ElementsAre("x"));
}

TEST_F(Publishing, AnUpdatePastItsDeadlineIsNeverSent) {
  EXPECT_TRUE(Fails(zones.Apply({.add = Values({"late"})}, std::chrono::steady_clock::now() - 1s),
                    ErrorKind::kUnavailable, "waited too long"));
  EXPECT_THAT(Served(), IsEmpty());
}

TEST_F(Publishing, AnotherOwnerWaitsOutACrashedRemovalAndKeepsTheValue) {
  Set("a", {"x"});
  Crash("a", {}, {});
  async::Group impatient;
  impatient.Spawn([&] {
    EXPECT_TRUE(Fails(publisher.Set("b", Values({"x"})), ErrorKind::kUnavailable, "under way"));
  });
  impatient.Join();
  clock.Advance(1h);
  Set("b", {"x"});
  Set("a", {});
  EXPECT_THAT(Served(), ElementsAre("x"));
  Set("b", {});
  EXPECT_THAT(Served(), IsEmpty());
}

TEST_F(Publishing, ALeaseOrDoubtFromAClockThatWasAheadIsNotWaitedFor) {
  Set("a", {"x"});
  clock.Advance(48h);
  Crash("a", {}, {});
  clock.Advance(-48h);
  Set("b", {"y"});
  Set("a", {"x"});
  ASSERT_THAT(Must(database.Query("SELECT FROM dns_doubts")), testing::SizeIs(1));
  Must(zones.Apply({.remove = Values({"x"})}));
  Set("a", {"x"});
  EXPECT_THAT(Served(), ElementsAre("x", "y"));
  EXPECT_THAT(Must(database.Query("SELECT FROM dns_doubts")), IsEmpty());
}

TEST_F(Publishing, AValueIsWrittenAgainThoughTheServerStillShowsItsLastCopy) {
  const Record record = Txt(NewHost("coredns.test"), "x");
  const Record marker = Txt(record.name, "marker");
  Must(publisher.Set("a", {record}));
  ASSERT_TRUE(AllServed(zones.authority().Await({record}, 20s)));
  Must(publisher.Set("a", {}));
  Must(publisher.Set("a", {record, marker}));
  ASSERT_TRUE(AllServed(zones.authority().Await({marker}, 20s)));
  EXPECT_THAT(Dig(ServerOf("coredns.test"), record.name, "TXT"),
              ElementsAre("\"marker\"", "\"x\""));
}

// PowerDNS replaces whole record sets, so it loses values unless instances take turns.
TEST_F(Publishing, OwnersRacingOnSeveralInstancesLeaveExactlyWhatIsWanted) {
  const PowerDnsServer server("lab.test", ZoneHead("lab.test") + "race TXT theirs\n");
  host = Named("race.lab.test");
  knot = server.endpoint();
  const Lines pool = {"0", "1", "2", "theirs"};
  std::vector<Lines> wanted(4);
  for (unsigned round = 0; round < 4; ++round) {
    async::Group group;
    for (unsigned owner = 0; owner < wanted.size(); ++owner) {
      group.Spawn([&, owner] {
        Zones instance;
        EXPECT_TRUE(instance.Configure({{host.Parent(), server.options()}}, TestnetLookups()));
        std::seed_seq seed{round, owner};
        std::mt19937 random(seed);
        for (int step = 0; step < 4; ++step) {
          wanted[owner] = pool;
          std::erase_if(wanted[owner],
                        [&](const auto&) { return round == 3 || random() % 3 != 0; });
          const Status set = Publisher(database, instance, clock)
                                 .Set(std::to_string(owner), Values(wanted[owner]));
          EXPECT_TRUE(set) << set.error().message;
        }
      });
    }
    group.Join();
    std::set<std::string> expected = {"theirs"};
    for (const auto& texts : wanted) expected.insert(texts.begin(), texts.end());
    EXPECT_THAT(Served(), testing::ElementsAreArray(expected)) << "round " << round;
  }
  EXPECT_THAT(Owners(), IsEmpty());
}

}  // namespace
}  // namespace ans::dns
