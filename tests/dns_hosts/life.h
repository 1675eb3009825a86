#pragma once
#include <string>
#include <vector>

#include "dns/providers/provider.h"
#include "tests/harness/judges.h"
#include "tests/harness/registry.h"

namespace ans::test {

using testing::Contains;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;
using testing::Not;
using testing::SizeIs;

// Asks for a new server certificate, and returns the status.
Json StartRenewal(Registry& registry, const Agent& agent);
// Lets time pass until the renewal has ended, and returns its state.
std::string FinishRenewal(Registry& registry, const Agent& agent);
// Registers, bumps, renews and revokes in `zone`, and compares DNS after each.
void LiveAWholeLife(Registry& registry, const std::string& zone);

// Has manual.test written through `provider`.
Registry::Tweak ManualZoneThrough(const dns::ProviderOptions& provider);
// The exit code of a third party's monitor.
int MonitorOnce(Registry& registry);
// The codes that `ansctl admin check` reports.
std::vector<std::string> FaultsOf(Registry& registry);
// Where the pinned moto and domainconnectzone are.
std::filesystem::path PythonPrograms();

}  // namespace ans::test
