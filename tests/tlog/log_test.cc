#include <set>
#include <thread>

#include "base/random.h"
#include "base/text/strings.h"
#include "tests/tlog/fixture.h"

namespace ans::tlog {
namespace {

using testing::ElementsAre;

Status Verify(const ProvenEntry& proven) {
  return VerifyInclusion(proven.entry->sequence_number, proven.head->tree_size,
                         LeafHash(proven.entry->leaf), proven.path, proven.head->root_hash);
}

std::vector<std::int64_t> SequenceNumbers(Instance& instance, const EntryQuery& query) {
  std::vector<std::int64_t> numbers;
  for (const Entry& entry : Must(instance.log.reader().Entries(query)).entries) {
    numbers.push_back(entry.sequence_number);
  }
  return numbers;
}

TEST(Log, InstancesThatStartAtOnceMakeOneLog) {
  Site site;
  Instance a(site, {}, "", false);
  Instance b(site, {}, "", false);
  {
    const std::jthread other([&] { EXPECT_TRUE(a.log.Initialize()); });
    EXPECT_TRUE(b.log.Initialize());
  }
  EXPECT_EQ(a.Get("/v1/keys"), b.Get("/v1/keys"));
  EXPECT_EQ(a.Get("/v1/log/sth"), b.Get("/v1/log/sth"));
  EXPECT_EQ(site.Count("SELECT count(*) FROM certs_keys"), 3);
  EXPECT_EQ(a.Audited(), 0);
}

TEST_F(LogTest, RefusesToStartWithOptionsThatCannotWork) {
  const struct {
    LogOptions options;
    std::string message;
  } cases[] = {
      {{.origin = "other.test", .ra_id = "ra-2"}, "origin: this log's is"},
      {{.origin = "other.test"}, "holds a head of the log with origin"},
      {{.origin = "a b"}, "origin: must be"},
      {{.registrar_id = "other"}, "registrar_id: this log's is"},
      {{.head_file = site.dir.Write("junk", "{}")}, "junk: tree_head.data"},
      {{.head_file = site.dir.path() / "missing/head"}, "missing/head"},
      {{.producer_key_lifetime = 1h}, "producer_key_lifetime"},
  };
  for (const auto& [options, message] : cases) {
    const Status status = Instance(site, options, "", false).log.Initialize();
    EXPECT_THAT(status ? "" : status.error().message, testing::HasSubstr(message));
  }
}

TEST_F(LogTest, AnEntryOfUsualSizeIsCompressedAndStaysInOneRow) {
  Json event = Agent::New().Event(one.log.options().ra_id);
  event["extensions"]["registry"]["meta"]["description"] = std::string(3000, 'a');
  one.Seal(Must(one.log.Sign(NewUuid(), event)));
  EXPECT_EQ(site.Count("SELECT count(*) FROM tlog_entries WHERE pg_column_size(leaf) < 3000"), 1);
  EXPECT_EQ(site.Count("SELECT max(pg_relation_size(reltoastrelid)) FROM pg_class "
                       "WHERE oid IN (SELECT tableoid FROM tlog_entries)"),
            0);
}

TEST_F(LogTest, SealsOneCallInOrderAndInOneBatchAndKeepsTheExactBytes) {
  one.SealMany(3);
  const HeadPtr before = Must(one.log.reader().CurrentHead());
  std::vector<Submission> submissions = {one.Signed(), one.Signed(), one.Signed()};
  submissions[1].event = submissions[0].event;
  const Receipts receipts = Must(one.log.Submit(submissions));
  EXPECT_EQ(Must(receipts[0]).sequence_number, 3);
  EXPECT_TRUE(Fails(receipts[1], ErrorKind::kInvalid, "producer_signature"));
  EXPECT_EQ(Must(receipts[2]).sequence_number, 4);

  const Json head = one.Get("/v1/log/batches/2")["data"];
  EXPECT_EQ(head["start_sequence"], 3);
  EXPECT_EQ(head["end_sequence"], 4);
  EXPECT_EQ(head["previous_root_hash"], before->Data()["root_hash"]);
  const Entry entry = Must(one.log.reader().Entries({.first = 4})).entries.at(0);
  EXPECT_EQ(LeafHash(entry.leaf), Must(receipts[2]).leaf_hash);
  EXPECT_EQ(Must(Envelope::Parse(entry.leaf)).submission.ToJson(), submissions[2].ToJson());
}

TEST_F(LogTest, SealsALogIdOnce) {
  const Submission submission = one.Signed();
  const Submission other = Must(one.log.Sign(submission.log_id, Agent::New().Event("ra-1")));
  for (const bool again : {false, true}) {
    const Receipts receipts = Must(one.log.Submit({submission, submission, other}));
    EXPECT_EQ(Must(receipts[0]).duplicate, again);
    EXPECT_TRUE(Must(receipts[1]).duplicate);
    EXPECT_EQ(Must(receipts[1]).leaf_hash, Must(receipts[0]).leaf_hash);
    EXPECT_TRUE(Fails(receipts[2], ErrorKind::kConflict, "another event"));
  }
  EXPECT_EQ(one.Audited(), 1);
  EXPECT_EQ(Must(one.log.reader().CountHeads({})), 2);
}

TEST(Log, TheLargestEventThatIsSignedCanBeSealedAndPagesOfThemAreBounded) {
  Site site;
  const std::string ra_id(128, 'r');
  Instance instance(site, {.ra_id = ra_id, .sequencer_timeout = 5min});  // for slow builds
  Json event = Agent::New().Event(ra_id);
  event["padding"] = "";
  event["padding"] = std::string(kMaxEventBytes - Canonical(event).size(), 'x');
  std::vector<Submission> submissions;
  while (submissions.size() < 75) submissions.push_back(Must(instance.log.Sign(NewUuid(), event)));
  EXPECT_TRUE(Must(instance.log.Submit(submissions)).back());
  const EntryPage page = Must(instance.log.reader().Entries({}));
  EXPECT_TRUE(page.more);
  EXPECT_LT(page.entries.size(), 75U);

  event["more"] = 1;
  EXPECT_TRUE(Fails(instance.log.Sign(NewUuid(), event), ErrorKind::kTooLarge, "the limit is"));
  EXPECT_TRUE(Fails(instance.log.Sign(NewUuid(), Agent::New().Event(ra_id, "other")),
                    ErrorKind::kForbidden, "registrar_id"));
}

TEST(Log, InstancesThatAppendAtOnceLeaveNoGapAndProofsAlwaysMatchTheirHead) {
  Site site;
  Instance a(site, {.ra_id = "ra-a", .partition_entries = 50});
  Instance b(site, {.ra_id = "ra-b", .cache_bytes = 8192, .partition_entries = 50});
  constexpr int kWriters = 8;
  constexpr int kEach = 20;
  std::mutex mutex;
  std::set<std::int64_t> numbers;
  std::vector<std::jthread> writers;
  writers.reserve(kWriters);
  for (int i = 0; i < kWriters; ++i) {
    writers.emplace_back([&, &instance = i % 2 == 0 ? a : b, rotates = i == 0] {
      const Agent agent = Agent::New();
      for (int n = 0; n < kEach; ++n) {
        if (rotates && n == kEach / 2) Must(instance.log.RotateKeys());
        const std::int64_t number = instance.Seal(instance.Signed(agent)).sequence_number;
        const ProvenEntry newest = Must(instance.log.reader().Newest(agent.id));
        EXPECT_EQ(newest.entry->sequence_number, number);
        EXPECT_TRUE(Verify(newest));
        const std::lock_guard lock(mutex);
        numbers.insert(number);
      }
    });
  }
  writers.clear();
  EXPECT_EQ(std::ssize(numbers), kWriters * kEach);
  EXPECT_EQ(a.Audited(), (kWriters * kEach) + 1);

  const std::vector<Head> heads =
      Must(a.log.reader().Heads({.newest_first = false, .limit = 1000}));
  EXPECT_LT(std::ssize(heads), kWriters * kEach) << "no commit was shared";
  const KeysPtr keys = Must(b.log.CurrentKeys());
  for (std::size_t i = 1; i < heads.size(); ++i) {
    const Head& last = heads.back();
    EXPECT_TRUE(TreeHead::Verify(heads[i].ToJson(), keys->published));
    EXPECT_EQ(heads[i].previous_root_hash, heads[i - 1].root_hash);
    EXPECT_GT(heads[i].timestamp, heads[i - 1].timestamp);
    const Path path = Must(b.log.reader().ConsistencyProof(heads[i].tree_size, last.tree_size));
    EXPECT_TRUE(VerifyConsistency(heads[i].tree_size, last.tree_size, heads[i].root_hash,
                                  last.root_hash, path));
  }
}

TEST_F(LogTest, AnAgentsNewestEntryFollowsOtherInstances) {
  Instance two(site, {.ra_id = "ra-2"});
  const Agent agent = Agent::New();
  const Agent bystander = Agent::New();
  EXPECT_TRUE(Fails(two.log.reader().Newest(agent.id), ErrorKind::kNotFound, agent.id));
  EXPECT_TRUE(Fails(two.log.reader().Newest("'"), ErrorKind::kNotFound, "no entry"));
  one.Seal(one.Signed(agent));
  one.Seal(one.Signed(bystander));
  const auto cached = Must(two.log.reader().Newest(bystander.id)).entry;
  EXPECT_EQ(Must(two.log.reader().Newest(Upper(agent.id))).entry->sequence_number, 0);

  std::atomic<bool> moved = false;
  const db::Subscription subscription = two.log.reader().OnHead([&] { moved = true; });
  one.Seal(one.Signed(agent));
  ASSERT_TRUE(Eventually([&] { return moved.load(); }));
  const ProvenEntry newest = Must(two.log.reader().Newest(agent.id));
  EXPECT_EQ(newest.entry->sequence_number, 2);
  EXPECT_TRUE(Verify(newest));
  EXPECT_EQ(Must(two.log.reader().Newest(bystander.id)).entry, cached);
}

TEST_F(LogTest, FindsEntriesByEachOfTheirNames) {
  Instance two(site, {.ra_id = "ra-2"});
  const Agent agent = Agent::New();
  const Submission theirs = two.Signed(agent);
  Must(
      one.log.Submit({one.Signed(agent), one.Signed(), theirs,
                      Must(one.log.SignNotice("ca_rotated", {{"serial", 1}})), one.Signed(agent)}));
  const std::pair<EntryQuery, std::vector<std::int64_t>> cases[] = {
      {{.agent_id = agent.id}, {0, 2, 4}},
      {{.agent_id = agent.id, .last = 3, .newest_first = true}, {2, 0}},
      {{.agent_id = agent.id, .offset = 1, .limit = 1}, {2}},
      {{.ans_name = Upper(agent.ans_name())}, {0, 2, 4}},
      {{.ans_name = Upper(agent.short_name()), .first = 1}, {2, 4}},
      {{.host = Upper(agent.host) + "."}, {0, 2, 4}},
      {{.ra_id = "ra-2"}, {2}},
      {{.ra_id = "ra-1", .first = 1, .last = 3, .newest_first = true}, {3, 1}},
      {{.ra_id = "ra-1", .producer_key_id = theirs.key_id}, {}},
      {{.producer_key_id = theirs.key_id}, {2}},
      {{.log_id = theirs.log_id}, {2}},
      {{.only_agents = true, .newest_first = true, .limit = 2}, {4, 2}},
      {{.ans_name = std::string("a\0\xff", 3)}, {}},
      {{.log_id = "not a uuid"}, {}},
  };
  for (const auto& [query, expected] : cases) EXPECT_EQ(SequenceNumbers(one, query), expected);
}

TEST_F(LogTest, PagesThroughItsHeads) {
  for (int i = 0; i < 4; ++i) one.SealMany(2);
  site.clock.Advance(1h);
  one.SealMany(2);
  const auto sizes = [&](const HeadQuery& query) {
    std::vector<std::int64_t> found;
    for (const Head& head : Must(one.log.reader().Heads(query))) found.push_back(head.tree_size);
    return found;
  };
  EXPECT_THAT(sizes({.offset = 1, .limit = 2}), ElementsAre(8, 6));
  EXPECT_THAT(sizes({.min_size = 3, .max_size = 7, .newest_first = false}), ElementsAre(4, 6));
  EXPECT_THAT(sizes({.since = site.clock.Now() - 1min}), ElementsAre(10));
  EXPECT_THAT(sizes({.min_size = 11}), ElementsAre());
  EXPECT_EQ(Must(one.log.reader().CountHeads({.min_size = 3})), 4);

  const Json page = one.Get("/v1/log/sth/history?limit=4");
  EXPECT_EQ(page["next_before"], 4);
  const Json rest = one.Get("/v1/log/sth/history?before=4");
  EXPECT_EQ(rest["tree_heads"].size(), 2U);
  EXPECT_FALSE(rest.contains("next_before"));
}

TEST_F(LogTest, ARotationReachesOtherInstancesAndIsSealed) {
  Instance two(site, {.ra_id = "ra-2"});
  std::atomic<bool> told = false;
  const db::Subscription subscription = two.log.OnKeys([&] { told = true; });
  EXPECT_EQ(one.Send({.method = "POST", .url = "/admin/log/rotate-key"}).status, 200);
  ASSERT_TRUE(Eventually([&] { return told.load(); }));
  const KeysPtr keys = Must(two.log.CurrentKeys());
  EXPECT_EQ(two.Get("/admin/log")["tree_version"], 2);
  const Json notice = two.Get("/v1/events")["events"][0]["notice"];
  EXPECT_EQ(notice["kind"], "log_key_rotated");
  EXPECT_EQ(notice["data"]["badge_key"]["kid"], keys->badge.kid);
}

TEST_F(LogTest, ItsOwnKeyRotatesAndOldSubmissionsStillSeal) {
  const Submission early = one.Signed();
  site.clock.Advance(89 * 24h + 1h);
  ASSERT_TRUE(Eventually([&] { return one.Signed().key_id != early.key_id; }));
  site.clock.Advance(1000 * 24h);
  const Submission late = one.Signed();

  Instance two(site, {.ra_id = "ra-2"});
  two.Seal(early);
  two.Seal(late);
  const std::vector<Entry> entries = Must(two.log.reader().Entries({})).entries;
  EXPECT_EQ(entries[0].producer_key_id, early.key_id);
  EXPECT_EQ(Must(two.log.producers().Find("ra-1", early.key_id))["status"], "expired");
  EXPECT_EQ(Must(two.log.producers().Find("ra-1", entries[1].producer_key_id))["status"], "active");
}

TEST_F(LogTest, ItsOwnKeyIsReplacedWhenRevokedWithNoFailedSubmission) {
  Instance two(site, {.ra_id = "ra-2"});
  const Agent agent = Agent::New();
  const Submission sealed = one.Signed(agent);
  const Submission waiting = one.Signed();
  one.Seal(sealed);
  EXPECT_FALSE(Must(two.log.reader().Newest(agent.id)).entry->producer_key_revoked);

  Must(two.log.producers().Revoke(std::nullopt, sealed.key_id, "KEY_COMPROMISE"));
  EXPECT_EQ(one.Seal(waiting).sequence_number, 2);
  EXPECT_TRUE(one.Seal(waiting).duplicate);
  EXPECT_TRUE(Must(two.log.reader().Newest(agent.id)).entry->producer_key_revoked);
  EXPECT_THAT(SequenceNumbers(one, {.producer_key_id = sealed.key_id}), ElementsAre(0));
  EXPECT_TRUE(Eventually([&] { return one.Signed().key_id != sealed.key_id; }));
}

TEST_F(LogTest, OnlyACompromiseVoidsEntriesEvenAfterAPlannedRevocation) {
  Instance two(site, {.ra_id = "ra-2"});
  const Agent agent = Agent::New();
  const Submission sealed = one.Signed(agent);
  one.Seal(sealed);
  const auto revoke = [&](const char* reason) {
    return Must(two.log.producers().Revoke(std::nullopt, sealed.key_id, reason));
  };
  const auto is_void = [&] {
    return Must(two.log.reader().Newest(agent.id)).entry->producer_key_compromised;
  };
  const Json retired = revoke("SUPERSEDED");
  EXPECT_FALSE(is_void());

  site.clock.Advance(1h);
  EXPECT_EQ(revoke("KEY_COMPROMISE")["revoked_at"], retired["revoked_at"]);
  EXPECT_TRUE(is_void());
  revoke("KEY_COMPROMISE");
  EXPECT_EQ(revoke("SUPERSEDED")["revocation_reason"], "KEY_COMPROMISE");
  EXPECT_EQ(Must(two.log.reader().CurrentHead())->tree_size, 3) << "one notice for each change";
}

}  // namespace
}  // namespace ans::tlog
