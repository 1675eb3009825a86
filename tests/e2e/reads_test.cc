#include "cmd/ansd/server.h"
#include "tests/harness/registry.h"
#include "tests/support/replica.h"

namespace ans::test {
namespace {

std::string PublicUrl(const cmd::Server& instance) {
  return "http://127.0.0.1:" + std::to_string(instance.port("public"));
}

TEST(CachedBadges, NeverOutliveARevocationEvenWhileNothingIsSealed) {
  Registry registry;
  Agent agent = registry.NewAgent();
  registry.Activate(agent);
  registry.Restart({}, "ra");
  const std::string elsewhere = PublicUrl(registry.AddInstance("ra")) + "/v1/agents/" + agent.id;
  EXPECT_TRUE(Eventually([&] { return registry.Badge(agent) == registry.Badge(agent); }))
      << "the same signatures";
  EXPECT_EQ(registry.Ok({}, "GET", elsewhere)["status"], "ACTIVE");

  registry.Ok(registry.admin, "PATCH", "/admin/providers/PID-ONE", {{"name", "Renamed"}});
  EXPECT_EQ(registry.Badge(agent)["attestation"]["provider"]["name"], "Renamed");
  registry.Revoke(agent);
  EXPECT_EQ(registry.Badge(agent)["status_proof"]["data"]["status"], "REVOKED");
  // Less than an answer is kept for, so only the notification can bring this about.
  EXPECT_TRUE(
      Eventually([&] { return registry.Ok({}, "GET", elsewhere)["status"] == "REVOKED"; }, 3s));
}

TEST(ReadReplica, ServesTheLogButNoBadgeWaitsForIt) {
  Registry registry;
  const Replica replica(registry.environment["ANS_DATABASE_URL"]);
  const std::string site = PublicUrl(
      registry.AddInstance("ra", [&](cmd::Config& config) { config.replica_url = replica.url(); }));
  Agent agent = registry.NewAgent();
  registry.Activate(agent);
  ASSERT_TRUE(Eventually([&] {
    return registry.Call({}, "GET", site + "/v1/log/sth").body["data"]["tree_size"] == 1;
  }));

  Must(db::Database({.url = replica.url()}).Query("SELECT pg_wal_replay_pause()"));
  registry.Revoke(agent);
  EXPECT_TRUE(Eventually([&] {
    return registry.Call({}, "GET", site + "/v1/log/sth").body["error"] == "REPLICA_BEHIND";
  }));
  EXPECT_EQ(registry.Ok({}, "GET", site + "/registration/" + agent.id)["attestation"]["status"],
            "REVOKED");
}

}  // namespace
}  // namespace ans::test
