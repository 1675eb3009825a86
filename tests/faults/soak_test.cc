// Three instances under load, killed and frozen at random.
#include <fmt/format.h>
#include <gmock/gmock.h>

#include <csignal>
#include <future>
#include <random>

#include "tests/faults/cluster.h"
#include "tests/harness/judges.h"
#include "tlog/audit/audit.h"

namespace ans::test {
namespace {

class Soak : public testing::Test, public Cluster {
 protected:
  static constexpr int kInstances = 3;
  static constexpr int kClients = 24;
  // Longer than a lease, so that others take its work over before it wakes.
  static constexpr Duration kFreeze = 6s;

  // Clients go round the instances, and past a frozen one, as through a load balancer.
  const Instance& Next() {
    int index = turn_++ % kInstances;
    if (index == frozen_) index = (index + 1) % kInstances;
    return instances[index];
  }

  void LiveAll() {
    for (std::int64_t life = 0; (life = begun_++) < lives_; ++ended_) {
      const char* zone = std::array{"knot.test", "unsigned.test", "coredns.test"}.at(life % 3);
      const std::string host =
          Live(life % 20 == 0 ? NewAgent(zone) : NewAgentWithCertificate(zone), [](const char*) {});
      const std::lock_guard lock(mutex_);
      if (life % 10 == 0) sampled_hosts_.push_back(host);
    }
  }

  // Kills are spread over the lives. The first of each four is followed by a freeze, unless one
  // lasts.
  void Harass() {
    if (frozen_ >= 0 && clock.Now() > thaw_at_)
      instances[frozen_.exchange(-1)].process.Signal(SIGCONT);
    const auto other = [&](int than) {
      return static_cast<int>((than + 1 + random_() % (than < 0 ? 3 : 2)) % kInstances);
    };
    const int victim = other(frozen_);
    const http::Response head = Fetch(instances[victim], "ANS_PUBLIC_URL", "/v1/log/sth");
    if (head.status != 200) return;
    const Json data = Must(ParseJson(head.body))["data"];
    EXPECT_EQ(data["root_hash"],
              published_.emplace(data["tree_size"], data["root_hash"]).first->second);

    if (killed_ == kills_ || (begun_ + ended_) * (kills_ + 1) < 2 * lives_ * (killed_ + 1)) return;
    instances[victim].process.Kill();
    instances[victim].process.Start();
    if (killed_++ % 4 != 0 || frozen_ >= 0) return;
    frozen_ = other(victim);
    instances[frozen_].process.Signal(SIGSTOP);
    thaw_at_ = clock.Now() + kFreeze;
    ++freezes_;
  }

  // A pause is a time in which events wait and the log does not grow.
  void TimePause() {
    const db::Row row = Must(
        database.Query("SELECT max(tree_size), EXISTS (SELECT FROM ra_outbox) FROM tlog_heads"))[0];
    const Time now = clock.Now();
    if (std::exchange(tree_size_, row[0].integer()) != row[0].integer() || !row[1].boolean()) {
      paused_since_.reset();
      return;
    }
    paused_since_ = paused_since_.value_or(now);
    longest_pause_ = std::max(longest_pause_, now - paused_since_.value_or(now));
    if (pause_limit_ == 0s) return;
    EXPECT_LE(now - paused_since_.value_or(now), pause_limit_)
        << Sql("SELECT string_agg(concat_ws(' ', pid, state, now() - state_change, "
               "pg_blocking_pids(pid), left(query, 80)), E'\\n') FROM pg_stat_activity WHERE state "
               "<> 'idle'");
  }

  // Only the long soak has the machine to itself, and so a limit.
  const Duration pause_limit_ = Knob("ANS_SOAK_PAUSE_SECONDS", 0) * 1s;
  std::int64_t tree_size_ = 0;
  std::optional<Time> paused_since_;
  Duration longest_pause_{};
  const std::int64_t lives_ = Knob("ANS_SOAK_LIVES", 40);
  const std::int64_t kills_ = Knob("ANS_SOAK_KILLS", 4);
  const std::int64_t seed_ = Knob("ANS_FAULT_SEED", 1);
  std::mt19937_64 random_{static_cast<std::uint64_t>(seed_)};
  std::atomic<std::int64_t> begun_ = 0;
  std::atomic<std::int64_t> ended_ = 0;
  std::atomic<int> turn_ = 0;
  std::atomic<int> frozen_ = -1;
  Time thaw_at_;
  std::int64_t killed_ = 0;
  std::int64_t freezes_ = 0;
  std::map<std::int64_t, std::string> published_;  // roots by tree size
  std::mutex mutex_;
  std::vector<std::string> sampled_hosts_;
};

TEST_F(Soak, ThreeInstancesLeaveNoGapForkOrSecondCertificate) {
  for (int i = 0; i < kInstances; ++i) Launch();
  choose = [this]() -> const Instance& { return Next(); };
  const Time start = clock.Now();
  std::vector<std::future<void>> clients(kClients);
  for (auto& client : clients) client = std::async(std::launch::async, [this] { LiveAll(); });
  for (auto& client : clients) {
    while (client.wait_for(100ms) != std::future_status::ready) {
      TimePause();
      Harass();
    }
    client.get();
  }
  const Time end = clock.Now();
  for (Instance& instance : instances) instance.process.Signal(SIGCONT);

  EXPECT_EQ(killed_, kills_);
  ExpectSound();
  ExpectLivesCounted(lives_);
  ExpectPebbleAgrees();
  for (const std::string& host : sampled_hosts_) EXPECT_THAT(RecordsOf(host), testing::IsEmpty());
  for (const auto& [size, root] : published_) {
    const db::Rows stored = Must(database.Query(
        "SELECT 'sha256:' || encode(root_hash, 'hex') FROM tlog_heads WHERE tree_size = $1",
        {size}));
    EXPECT_EQ(stored.at(0)[0].text(), root);
  }
  http::Client auditor;
  const tlog::AuditReport audit = Must(tlog::Audit(auditor, {.url = public_url}));
  EXPECT_FALSE(audit.finding) << audit.ToJson();

  fmt::print(
      "seed {}: {} lives in {} s, {} kills, {} freezes; {} entries under {} heads, {} of them "
      "seen from outside; {} identity and {} ACME certificates; longest pause in sealing {:.1f} "
      "s\n",
      seed_, lives_, (end - start) / 1s, killed_, freezes_, Count("tlog_entries"),
      Count("tlog_heads"), published_.size(), Count("ca_certificates WHERE owner IS NOT NULL"),
      Count("(SELECT DISTINCT der FROM ra_certificates WHERE ordered) o"), longest_pause_ / 1.0s);
}

}  // namespace
}  // namespace ans::test
