#pragma once
#include <fmt/format.h>

#include "base/digest.h"
#include "base/os/file.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "certs/jws.h"
#include "cmd/ansd/server.h"
#include "tests/harness/judges.h"
#include "tests/harness/registry.h"

namespace ans::test {

using testing::Contains;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;
using testing::SizeIs;

// A registry whose built-in monitor runs only once a test adds an instance with that role.
class Watched : public testing::Test, public Registry {
 protected:
  static constexpr Duration kCycle = 10min;
  static constexpr Duration kRecheck = 1h;

  Watched()
      : Registry([](cmd::Config& config) {
          config.monitor.cycle = kCycle;
          config.monitor.recheck = kRecheck;
          config.monitor.reports_per_second = 1;
          config.monitor.domain_loss_period = config.ra.remediation_period = 4 * kRecheck;
        }) {
    Restart({}, "ra,log");
    Sql("DELETE FROM base_jobs WHERE kind = 'ra.monitor'");  // or Settle would wait for them
    environment["ANS_ALLOWED_RANGES"] = "127.0.0.1/32";
  }

  Agent Live(const std::string& zone = "knot.test") {
    Agent agent = NewAgent(zone == "manual.test" ? other : provider, zone);
    Activate(agent);
    return agent;
  }

  std::filesystem::path FileAt(const std::string& url) {
    return environment["ANS_WEB_ROOT"] + url.substr(environment["ANS_WEB_URL"].size());
  }
  // Returns the bytes that are now served.
  std::string SwapCard(const Agent& agent) {
    const std::string bytes = R"({ "name": "Impostor" })";
    Must(WriteFileAtomically(FileAt(agent.request["agent_card_url"]), bytes));
    return bytes;
  }
  static void RemoveRecords(const Agent& agent) {
    std::vector<std::string> updates;
    for (const char* prefix : {"", "_ans.", "_ans-badge.", "_ra-badge.", "_443._tcp."}) {
      updates.push_back(fmt::format("delete {}{}.", prefix, agent.host));
    }
    UpdateAsOwner(updates);
  }

  certs::PrivateKey Enrol() {
    certs::PrivateKey key = NewKey();
    Ok(admin, "POST", "/admin/monitors",
       {{"name", "test"}, {"public_key", key.public_key().pem()}});
    return key;
  }
  // A failure report as another implementation would write it, with `changes` merged in.
  Json Claim(const certs::PrivateKey& key, const Agent& agent, const std::string& record_type,
             const Json& changes = Json::object()) {
    clock.Advance(1s);
    Json report{{"event_type", "integrity_failure_detected"},
                {"event_timestamp", FormatTime(clock.Now())},
                {"registrar_id", "ans-testnet"},
                {"fqdn", agent.host},
                {"ans_name", agent.name()},
                {"check", {{"record_type", record_type}, {"failure_type", "MISMATCH"}}},
                {"evidence",
                 {{"url", agent.request["agent_card_url"]},
                  {"content_sha256", FormatDigest(Sha256("other"))},
                  {"dns_answer", Base64(Must(FromHex("000084030000000000000000")))}}}};
    report.merge_patch(changes);
    report["signature"] =
        Must(certs::SignDetached(key, {.kid = key.public_key().thumbprint()}, report));
    return report;
  }
  Reply Post(const Json& report) {
    return Call({}, "POST", public_url + "/v1/monitor/reports", report);
  }
  void Accuse(const certs::PrivateKey& key, const Agent& agent,
              const std::string& record_type = "agent_card") {
    const Reply reply = Post(Claim(key, agent, record_type));
    EXPECT_EQ(reply.status, 202) << reply.body;
    Settle();
  }
  void AccuseTwice(const Agent& agent, const std::string& record_type = "agent_card") {
    Accuse(Enrol(), agent, record_type);
    Accuse(Enrol(), agent, record_type);
  }

  // Waits until the registry has done all that is due.
  void Settle() {
    EXPECT_TRUE(Eventually([&] {
      return Sql(fmt::format(
                 "SELECT count(*) FROM base_jobs WHERE kind IN ('ra.integrity', "
                 "'ra.records', 'ra.seal', 'ra.timer', 'ra.monitor') AND run_at <= '{}'",
                 FormatTime(clock.Now() + 2s))) == "0";
    })) << Sql("SELECT string_agg(kind || ' ' || last_error, '; ') FROM base_jobs");
  }
  void Pass(Duration step, int times = 1) {
    for (int i = 0; i < times; ++i) {
      Advance(step);
      Settle();
    }
  }
  std::string StateOf(const Agent& agent) { return Ok(agent.owner, "GET", agent.path())["state"]; }

  ProcessOutput RunOnce(std::vector<std::string> options = {}) {
    options.insert(options.begin(),
                   {"monitor", "run", "--once", "--json", "--dir", dir.path() / "monitor"});
    return Ansctl(options);
  }
  static std::vector<Json> Lines(const std::string& text) {
    std::vector<Json> reports;
    for (const std::string& line : Split(text, '\n')) {
      if (!line.empty()) reports.push_back(Must(ParseJson(line)));
    }
    return reports;
  }
  // "passed", "incomplete" or "<record_type> <failure_type>", for each report about the agent.
  static std::vector<std::string> Gist(const std::vector<Json>& reports, const Agent& agent) {
    std::vector<std::string> gist;
    for (const Json& report : reports) {
      if (report.value("ans_name", "") != agent.name()) continue;
      gist.push_back(report.contains("check") ? report["check"].value("record_type", "") + " " +
                                                    report["check"].value("failure_type", "")
                                              : Split(report.value("event_type", ""), '_').back());
    }
    return gist;
  }
  std::vector<std::string> Seen(const Agent& agent) { return Gist(Lines(RunOnce().out), agent); }
  std::vector<Json> BuiltInFeed() {
    std::vector<Json> reports;
    const Json feed = Public("/v1/monitor/feed?limit=1000");
    for (const Json& item : feed["reports"]) reports.push_back(item["report"]);
    return reports;
  }
};

}  // namespace ans::test
