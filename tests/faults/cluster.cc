#include "tests/faults/cluster.h"

#include <fmt/format.h>
#include <gmock/gmock.h>
#include <sys/wait.h>

#include <csignal>
#include <cstdlib>

#include "base/async/fiber.h"
#include "base/digest.h"
#include "base/os/file.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "cmd/ansd/server.h"
#include "tests/harness/judges.h"
#include "tests/support/text.h"

namespace ans::test {
namespace {

constexpr Duration kClusterPatience = 2min;

std::string PebbleLog() { return Must(ReadFile(Testnet::Shared().dir() / "pebble.log")); }

}  // namespace

// A job that only waits to look at a doubted DNS update again does not count.
const char* const kUnfinishedWork =
    "SELECT kind || ' ' || key || ' ' || last_error FROM base_jobs "
    "WHERE (kind IN ('ra.order', 'ra.records', 'ra.seal', 'ca_publish') AND NOT EXISTS (SELECT "
    "FROM dns_doubts WHERE split_part(owner, '/', 2) = key AND until >= run_at)) "
    "OR (kind IN ('ra.order', 'ra.records', 'ra.timer', 'ra.server_certificate', 'ca_resign') AND "
    "(run_at < now() OR failures > 0)) LIMIT 1";

std::int64_t Knob(const char* name, std::int64_t fallback) {
  const char* text = secure_getenv(name);
  if (text == nullptr) return fallback;
  if (const auto number = ParseInt(text)) return *number;
  throw std::runtime_error(std::string(name) + " must be a whole number");
}

Cluster::Cluster()
    : database({.url = environment["ANS_DATABASE_URL"]}), pebble_log_start_(PebbleLog().size()) {
  server().Stop(0s);
}

Cluster::~Cluster() {
  if (!testing::Test::HasFailure() && std::uncaught_exceptions() == 0) return;
  for (const Instance& instance : instances) {
    const auto lines = Split(ReadFile(dir.path() / (instance.address + ".log")).value_or(""), '\n');
    const auto shown = std::min<std::ptrdiff_t>(std::ssize(lines), 15);
    fmt::print("{}:\n{}\n", instance.address, Join({lines.end() - shown, lines.end()}, "\n"));
  }
}

Cluster::Instance& Cluster::Launch(const Edits& edits) {
  const std::string address = fmt::format("127.0.0.{}", instances.size() + 2);
  const std::filesystem::path file = dir.path() / (address + ".toml");
  const std::string acme = environment["ANS_TESTNET_ACME"];
  // Built in place, as a process cannot be moved.
  struct Maker {
    std::function<Instance()> make;
    operator Instance() const { return make(); }  // NOLINT(google-explicit-constructor)
  };
  Instance& instance = instances.emplace_back(Maker{[&] {
    return Instance{
        address, file,
        Background({"env", "LD_PRELOAD=" + (BinaryDir() / "libans_faults.so").string(),
                    "ANS_FAULT_DIR=" + dir.path().string(),
                    "ANS_FAULT_ACME=" + acme.substr(0, acme.rfind('/') + 1),
                    "P11_KIT_SERVER_ADDRESS=unix:path=" + (dir.path() / "token").string(),
                    BinaryDir() / "ansd", "serve", "--config", file, "--roles", "ra,log"},
                   dir.path() / (address + ".log"))};
  }});
  Configure(instance, edits);
  instance.process.Start();
  if (!Eventually([&] { return Fetch(instance, "ANS_INTERNAL_URL", "/readyz").status == 200; })) {
    throw std::runtime_error(address + " never became ready");
  }
  if (instances.size() == 1) Use(instance);
  return instance;
}

void Cluster::Configure(const Instance& instance, const Edits& edits) {
  std::string text = Must(ReadFile(environment["ANS_CONFIG"]));
  text = Replaced(text, "address = \"127.0.0.1", "address = \"" + instance.address);
  text = Replaced(text, "ra_id = \"ra-testnet-1\"",
                  fmt::format("ra_id = 'ra-{0}'\nstate_dir = '{0}'", instance.address));
  text = Replaced(text, "key_records_name", "# shared by all who use the zone: key_records_name");
  for (const auto& [from, to] : edits) {
    text = from.empty() ? fmt::format("{}\n{}\n", text, to) : Replaced(text, from, to);
  }
  Must(WriteFileAtomically(instance.config, text));
}

std::string Cluster::Url(const Instance& instance, const std::string& listener) const {
  return Replaced(listeners_.at(listener), "127.0.0.1", instance.address);
}

void Cluster::Use(const Instance& instance) {
  environment["ANS_URL"] = api_url = Url(instance, "ANS_URL");
  public_url = Url(instance, "ANS_PUBLIC_URL");
}

http::Response Cluster::Fetch(const Instance& instance, const std::string& listener,
                              const std::string& path) {
  return patient_client_.Send({.url = Url(instance, listener) + path})
      .value_or(http::Response{.status = 0});
}

bool Cluster::Shows(const std::string& pattern) {
  const auto matches = testing::Matches(testing::Contains(testing::MatchesRegex(pattern)));
  return Eventually([&] {
    return matches(Split(Fetch(instances[0], "ANS_INTERNAL_URL", "/metrics").body, '\n'));
  });
}

void Cluster::Arm(const std::string& plan) const {
  Must(WriteFileAtomically(dir.path() / "armed", plan));
}

std::vector<std::string> Cluster::Struck() const {
  auto lines = Split(ReadFile(dir.path() / "struck").value_or(""), '\n');
  std::erase(lines, "");
  return lines;
}

void Cluster::FreezeAt(const std::string& point, Agent& agent) {
  Arm("freeze once 1 0 " + point);
  // It may freeze before it has answered.
  (void)patient_client_.Send({.method = "POST",
                              .url = api_url + "/register",
                              .headers = {{"Authorization", "Bearer " + agent.owner.key}},
                              .body = agent.request.dump(),
                              .timeout = 2s});
  if (!Eventually([&] { return instances[0].process.Frozen(); })) {
    throw std::runtime_error("ansd never came to " + point);
  }
  agent.id = Sql("SELECT id FROM ra_registrations WHERE fqdn = '" + agent.host + "'");
}

Agent Cluster::NewAgentWithCertificate(const std::string& zone) {
  Agent agent = NewAgent(zone);
  agent.request.erase("server_certificate_csr");
  agent.request["server_certificate"] = BuyCertificate(agent.server_key.pem(), agent.host);
  return agent;
}

Json Cluster::Insist(const Account& as, const std::string& method, const std::string& path,
                     const Json& body) {
  http::Call call{.method = method, .body = body.is_null() ? "" : body.dump(), .timeout = 4s};
  call.headers = {{"Authorization", "Bearer " + as.key},
                  {"Idempotency-Key", Hex(Sha256(call.body))}};
  const Time limit = clock.Now() + kClusterPatience;
  for (;; async::Sleep(20ms)) {
    tend();
    call.url = Url(choose(), "ANS_URL") + path;
    const Result<Json> answer = patient_client_.SendForJson(call);
    if (answer || answer.error().kind != ErrorKind::kUnavailable || clock.Now() > limit) {
      return Must(In(fmt::format("{} {}", method, path), answer));
    }
  }
}

void Cluster::AwaitStatus(const Agent& agent, const std::function<bool(const Json&)>& reached) {
  for (const Time limit = clock.Now() + kClusterPatience;;) {
    const Json status = Insist(agent.owner, "GET", agent.path() + "?wait=1");
    if (reached(status)) return;
    if (status["state"] == "FAILED" || clock.Now() > limit) {
      throw std::runtime_error("it is stuck: " + status.dump(2));
    }
  }
}

void Cluster::AwaitActive(const Agent& agent) {
  AwaitStatus(agent, [](const Json& status) { return status["state"] == "ACTIVE"; });
}

void Cluster::Enroll(Agent& agent) {
  agent.id = Insist(agent.owner, "POST", "/register", agent.request)["registration_id"];
  AwaitActive(agent);
}

std::string Cluster::Live(Agent agent, const std::function<void(const char*)>& phase) {
  phase("registration");
  Enroll(agent);
  phase("bump");
  Agent next = NewVersion(agent, "1.1.0");
  Enroll(next);

  const auto revoke = [&](const Agent& version) {
    Insist(admin, "POST", "/revoke", {{"ans_name", version.name()}, {"reason_code", "SUPERSEDED"}});
  };
  phase("revocation");
  revoke(agent);
  phase("renewal");
  Json renewal{{"ans_name", next.name()},
               {"identity_certificate_csr", NewCsr(NewKey(), next.host)}};
  if (agent.request.contains("server_certificate_csr")) {
    renewal["server_certificate_csr"] = NewCsr(NewKey(), next.host);
  }
  Insist(next.owner, "POST", "/renew", renewal);
  AwaitStatus(next, [](const Json& status) { return status.at("renewal").at("state") == "DONE"; });
  phase("last-revocation");
  revoke(next);
  return agent.host;
}

void Cluster::AwaitIdle() {
  db::Rows left;
  const auto idle = [&] {
    tend();
    return (left = Must(database.Query(kUnfinishedWork))).empty();
  };
  if (!Eventually(idle, kClusterPatience)) throw std::runtime_error("stuck: " + left[0][0].text());
}

void Cluster::ExpectSound() {
  AwaitIdle();
  // No update is under way any more, so the wait for doubted ones can be spared. Only the jobs that
  // were to come back for them are run.
  Must(database.Query(
      "WITH jobs AS (UPDATE base_jobs SET run_at = now() WHERE kind IN "
      "('ra.order', 'ra.records') AND key IN (SELECT split_part(owner, '/', 2) FROM dns_doubts)) "
      "UPDATE dns_doubts SET until = now() - interval '1 s'"));
  Must(database.Query("NOTIFY base_jobs"));
  AwaitIdle();
  EXPECT_EQ(Count("dns_doubts"), 0);
  const ProcessOutput check = Must(RunProcess({.argv = {BinaryDir() / "ansctl", "admin", "check"},
                                               .environment = environment,
                                               .timeout = 10min}));
  EXPECT_EQ(check.exit_code, 0) << check.out << check.err;
  EXPECT_THAT(check.out,
              testing::HasSubstr(fmt::format("Checked {0} registrations, the records of {0},",
                                             Count("ra_registrations"))));
}

void Cluster::ExpectLivesCounted(std::int64_t lives) {
  EXPECT_EQ(Count("ra_registrations"), 2 * lives);
  EXPECT_EQ(Count("ra_registrations WHERE state <> 'REVOKED'"), 0);
  EXPECT_EQ(Count("tlog_entries WHERE agent_id IS NOT NULL"), 6 * lives);
  EXPECT_EQ(Count("ca_certificates WHERE owner IS NOT NULL"), 3 * lives);
  EXPECT_EQ(Count("dns_ledger"), 0);
}

void Cluster::ExpectPebbleAgrees() {
  const std::string log = PebbleLog().substr(pebble_log_start_);
  const db::Rows ordered =
      Must(database.Query("SELECT DISTINCT chain FROM ra_certificates WHERE ordered"));
  EXPECT_EQ(std::ranges::count_if(
                Split(log, '\n'),
                [](const std::string& line) { return line.contains("Issued certificate serial"); }),
            std::ssize(ordered));
  for (const db::Row& row : ordered) EXPECT_EQ(AcmeStatus(row[0].text()), "Revoked");
}

std::int64_t Cluster::Count(const std::string& rows) {
  return Must(database.Query("SELECT count(*) FROM " + rows))[0][0].integer();
}

}  // namespace ans::test
