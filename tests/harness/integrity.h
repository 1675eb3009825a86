#pragma once
#include "cmd/ansd/server.h"
#include "ra/lifecycle/transaction.h"
#include "tests/harness/registry.h"

namespace ans::test {

// Suspends or reinstates an agent as remediation would, without the monitors' quorum.
inline void Remediate(Registry& registry, const Agent& agent, ra::Event event) {
  const ra::Registration which{.id = agent.id, .host = Must(dns::ParseHost(agent.host))};
  const auto fire = [&](ra::Transaction& change, ra::Registration& registration) {
    return change.Fire(registration, event, {"INTEGRITY_FAILURE", "a test"});
  };
  Must(ra::Change(registry.server().registry().context(), which, ra::kSystem, fire));
  registry.Await(agent);
}

}  // namespace ans::test
