#include "tests/harness/registry.h"

namespace ans::test {
namespace {

TEST(RenewalRepeat, AKeyThatJoinedAnOpenRenewalPlacesNoSecondOne) {
  Registry registry;
  Agent agent = registry.NewAgent("manual.test");
  registry.Activate(agent);
  const Json request{{"ans_name", agent.name()},
                     {"identity_certificate_csr", NewCsr(NewKey(), agent.host)}};
  const auto renew = [&](const std::string& key) {
    return registry.Call(agent.owner, "POST", "/renew", request, {{"Idempotency-Key", key}})
        .body["renewal"];
  };
  const Json id = renew("first")["renewal_id"];
  EXPECT_EQ(renew("second")["renewal_id"], id);
  registry.PublishAndCheck(agent, registry.Await(agent));
  EXPECT_EQ(renew("second"),
            Json({{"renewal_id", id}, {"state", "DONE"}, {"identity_renewed", true}}));
}

}  // namespace
}  // namespace ans::test
