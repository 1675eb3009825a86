#include "tests/dns_hosts/life.h"

#include "base/text/strings.h"
#include "cmd/config/config.h"

namespace ans::test {

Json StartRenewal(Registry& registry, const Agent& agent) {
  return registry.Ok(
      agent.owner, "POST", "/renew",
      {{"ans_name", agent.name()}, {"server_certificate_csr", NewCsr(NewKey(), agent.host)}});
}

std::string FinishRenewal(Registry& registry, const Agent& agent) {
  Json status;
  EXPECT_TRUE(Eventually([&] {
    status = registry.Ok(agent.owner, "GET", agent.path());
    if (status.value("waiting_for", "") == "dns_ttl") registry.Advance(1min);
    return status["renewal"]["state"] != "PENDING";
  })) << status;
  return status["renewal"]["state"];
}

void LiveAWholeLife(Registry& registry, const std::string& zone) {
  Agent first = registry.NewAgent(zone);
  const std::string& host = first.host;
  const auto expect_tlsa_of = [&](const Agent& agent) {
    const auto expected = TlsaOf(registry.Certificates(agent)["server_certificate"]);
    EXPECT_TRUE(Eventually([&] { return Dig("_443._tcp." + host, "TLSA") == expected; }));
  };
  registry.Submit(first);
  registry.AwaitState(first, "ACTIVE");
  EXPECT_THAT(RecordsOf(host),
              ElementsAre("HTTPS", "TLSA", "TLSA", "_ans", "_ans-badge", "_ra-badge"));
  EXPECT_THAT(Dig("_ans." + host, "TXT"),
              ElementsAre("v=ans1; url=" + first.request["agent_card_url"].get<std::string>()));
  expect_tlsa_of(first);

  Agent second = registry.NewVersion(first, "1.1.0");
  registry.Submit(second);
  registry.AwaitState(second, "ACTIVE");
  EXPECT_TRUE(Eventually([&] { return Dig("_ans-badge." + host, "TXT").size() == 2; }));

  StartRenewal(registry, second);
  ASSERT_EQ(FinishRenewal(registry, second), "DONE");
  EXPECT_THAT(Dig("_443._tcp." + host, "TLSA"), SizeIs(4));
  EXPECT_EQ(MonitorOnce(registry), 0);

  registry.Advance(49h);
  registry.AwaitState(first, "REVOKED");
  expect_tlsa_of(second);
  EXPECT_TRUE(Eventually([&] { return RecordsOf(host).size() == 6; }));
  EXPECT_THAT(Dig("_ra-badge." + host, "TXT"), ElementsAre(HasSubstr(second.id)));

  registry.Revoke(second);
  EXPECT_TRUE(Eventually([&] { return RecordsOf(host).empty(); }));
  EXPECT_THAT(FaultsOf(registry), IsEmpty());
}

Registry::Tweak ManualZoneThrough(const dns::ProviderOptions& provider) {
  return [provider](cmd::Config& config) {
    for (dns::ZoneOptions& zone : config.zones) {
      if (zone.name.text() == "manual.test") zone.provider = provider;
    }
  };
}

int MonitorOnce(Registry& registry) {
  const TempDir dir;
  const ProcessOutput output = registry.Ansctl({"monitor", "run", "--once", "--dir", dir.path()});
  if (output.exit_code != 0) std::cout << output.out << output.err;
  return output.exit_code;
}

std::vector<std::string> FaultsOf(Registry& registry) {
  const Json report = Must(ParseJson(registry.Ansctl({"admin", "check", "--json"}).out));
  std::vector<std::string> codes;
  for (const Json& fault : report.at("faults")) codes.push_back(fault.at("code"));
  return codes;
}

std::filesystem::path PythonPrograms() {
  return Trim(Output({SourceDir() / "tests/judges/dns-hosts/install"}));
}

}  // namespace ans::test
