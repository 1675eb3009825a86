#include <fmt/format.h>

#include <mutex>

#include "base/async/fiber.h"
#include "base/digest.h"
#include "base/os/file.h"
#include "base/random.h"
#include "base/telemetry/log.h"
#include "base/text/strings.h"
#include "certs/jws.h"
#include "certs/jwt.h"
#include "cmd/ansd/server.h"
#include "tests/harness/judges.h"
#include "tests/harness/registry.h"

namespace ans::test {
namespace {

using testing::AllOf;
using testing::HasSubstr;
using testing::SizeIs;

class PublicLog : public testing::Test, public Registry {
 protected:
  // Registries share the zone, so each has a name of its own for its keys.
  explicit PublicLog(const std::string& keys_name = UniqueLabel("_keys") + ".knot.test")
      : Registry([keys_name](cmd::Config& config) {
          config.ra.key_records_name = Must(dns::Name::Parse(keys_name));
        }) {
    environment["XDG_STATE_HOME"] = dir.path();
  }

  Agent Register() {
    Agent agent = NewAgent();
    Activate(agent);
    return agent;
  }
  std::int64_t Size() { return Public("/v1/log/sth")["data"]["tree_size"]; }

  Json AnsctlJson(std::vector<std::string> arguments, int exit_code = 0) {
    arguments.emplace_back("--json");
    const ProcessOutput output = Ansctl(arguments);
    EXPECT_EQ(output.exit_code, exit_code) << output.out << output.err;
    return Must(ParseJson(output.out));
  }
  // The sequence numbers that `ansctl log tail` prints before it has caught up.
  std::vector<std::int64_t> Tailed(std::vector<std::string> options) {
    options.insert(options.begin(), {"log", "tail", "--json", "--no-follow"});
    const ProcessOutput output = Ansctl(options);
    EXPECT_EQ(output.exit_code, 0) << output.err;
    std::vector<std::int64_t> numbers;
    for (const std::string& line : Split(output.out, '\n')) {
      if (!line.empty()) numbers.push_back(Must(ParseJson(line))["sequence_number"]);
    }
    return numbers;
  }

  // As only the database's owner can: with the triggers off.
  void Tamper(const std::string& sql) {
    Output({"psql", "-X", "-v", "ON_ERROR_STOP=1", environment["ANS_DATABASE_URL"]},
           "SET session_replication_role = replica; " + sql);
    Restart();
  }
  std::string Dump() { return Output({"pg_dump", environment["ANS_DATABASE_URL"]}); }
  void Restore(const std::string& dump) {
    Output({"psql", "-X", "-1", "-v", "ON_ERROR_STOP=1", environment["ANS_DATABASE_URL"]},
           "DROP SCHEMA public CASCADE; CREATE SCHEMA public;\n" + dump);
  }
  void AddToConfig(const std::string& toml) {
    const std::string file = environment["ANS_CONFIG"];
    Must(WriteFileAtomically(file, Must(ReadFile(file)) + toml, kPrivateFile));
    Restart();
  }
};

TEST_F(PublicLog, AuditNamesADroppedLeafAndAChangedOne) {
  for (int i = 0; i < 3; ++i) Register();
  const std::int64_t last = Size() - 1;
  EXPECT_EQ(AnsctlJson({"log", "audit"})["tree_head"]["data"]["tree_size"], last + 1);

  Tamper(fmt::format("DELETE FROM tlog_entries WHERE sequence_number = {}", last - 1));
  Json report = AnsctlJson({"log", "audit"}, 1);
  EXPECT_EQ(report["error"], "MISSING_ENTRY");
  EXPECT_EQ(report["first_bad_index"], last - 1);

  Tamper(
      fmt::format("UPDATE tlog_entries SET leaf = overlay(leaf PLACING 'x' FROM "
                  "position('Support' IN leaf)) WHERE sequence_number = {}",
                  last - 2));
  const ProcessOutput output = Ansctl({"log", "audit"});
  EXPECT_EQ(output.exit_code, 1);
  EXPECT_THAT(output.out, AllOf(HasSubstr("BAD_ENTRY"),
                                HasSubstr(fmt::format("first bad index: {}\n", last - 2))));
}

TEST_F(PublicLog, ARestoredDatabaseSignsNothingAndAuditCatchesTheForkIfItIsForcedTo) {
  const Agent agent = Register();
  const std::string backup = Dump();
  Register();
  const Json saved = AnsctlJson({"log", "audit"})["tree_head"];

  std::string heads;
  Restart([&] {
    Restore(backup);
    heads = Sql("SELECT count(*) FROM tlog_heads");
  });
  for (const std::string& url :
       {environment["ANS_INTERNAL_URL"] + "/readyz", public_url + "/checkpoint",
        public_url + "/registration/" + agent.id}) {
    EXPECT_TRUE(Refused(Call({}, "GET", url), 503, "restored")) << url;
  }
  const http::Response page = Must(http::Client().Send({.url = public_url + "/"}));
  EXPECT_EQ(page.status, 503);
  EXPECT_THAT(page.body, AllOf(HasSubstr("vouches for nothing"),
                               testing::Not(HasSubstr(dir.path().string()))));
  EXPECT_EQ(AnsctlJson({"admin", "log", "rotate-key"}, 1)["error"], "DATABASE_RESTORED");
  EXPECT_EQ(AnsctlJson({"admin", "log", "status"})["ready"], false);
  EXPECT_EQ(Sql("SELECT count(*) FROM tlog_heads"), heads);

  // It takes the loss of both the head file and the finding.
  Restart([&] {
    std::filesystem::remove(config().log.head_file);
    Restore(backup);
  });
  Register();
  Register();
  Json report = AnsctlJson({"log", "audit"}, 1);
  EXPECT_EQ(report["error"], "FORK");
  EXPECT_EQ(report["saved_tree_head"], saved);
}

TEST_F(PublicLog, APinIsHeededAndBadOptionsAreNamed) {
  environment["ANS_LOG_KEY_PIN"] = FormatDigest(Sha256("another key"));
  EXPECT_EQ(AnsctlJson({"log", "audit"}, 1)["error"], "UNTRUSTED_KEYS");
  EXPECT_EQ(AnsctlJson({"log", "tail"}, 1)["error"], "UNTRUSTED_KEYS");
  const std::string pin = AnsctlJson({"admin", "log", "status"})["log_key"]["fingerprint"];
  for (const char* spelling : {"--log-key-pin", "--pin"}) {
    EXPECT_EQ(AnsctlJson({"log", "audit", spelling, pin})["ok"], true);
  }
  for (const auto& [option, value] : std::map<std::string, std::string>{
           {"--log-key-pin", "1a2b3c4d"}, {"--from", "x"}, {"--public-url", "nowhere"}}) {
    EXPECT_THAT(AnsctlJson({"log", "tail", option, value}, 1).value("message", ""),
                HasSubstr(option));
  }
}

TEST_F(PublicLog, TailGoesOnWhereItStoppedAndFollowsLive) {
  Register();
  EXPECT_THAT(Tailed({"--from", "0"}), SizeIs(Size()));
  Register();
  EXPECT_THAT(Tailed({}), testing::ElementsAre(Size() - 1));

  const std::string seen = dir.Write("seen", "");
  async::Group follower;
  follower.Spawn([&, variables = environment] {
    (void)RunProcess(
        {.argv = {"sh", "-c", R"(exec "$0" log tail > "$1")", BinaryDir() / "ansctl", seen},
         .environment = variables});
  });
  for (int i = 0; i < 2; ++i) {
    const Agent agent = Register();
    EXPECT_TRUE(
        Eventually([&] { return Must(ReadFile(seen)).contains("registered  " + agent.name()); }));
    Ok(admin, "POST", "/admin/log/rotate-key", Json::object());
  }
}

TEST_F(PublicLog, KeysRotateWhileAgentsRegisterAndOldBadgesStillVerify) {
  const Json badge = Badge(Register());
  const std::string pin = AnsctlJson({"log", "audit"})["pin"];
  std::vector<Agent> agents;
  for (int version = 2; version <= 4; ++version) {
    Submit(agents.emplace_back(NewAgent()));
    EXPECT_EQ(AnsctlJson({"admin", "log", "rotate-key"})["tree_version"], version);
  }
  for (const Agent& agent : agents) AwaitState(agent, "ACTIVE");

  const Json document = Public("/v1/keys");
  const auto keys = Must(tlog::KeySet::Verify(document, Must(ParseDigest(pin))));
  Must(keys.VerifySignature(tlog::KeyPurpose::kBadge,
                            badge["attestation_signature"].get<std::string>(),
                            Canonical(badge["attestation"])));
  EXPECT_EQ(Must(tlog::TreeHead::Verify(badge["current_proof"]["tree_head"], keys)).tree_version,
            1);
  Json report = AnsctlJson({"log", "audit"});
  EXPECT_EQ(report["saved_tree_head"]["data"]["tree_version"], 1);
  EXPECT_EQ(report["tree_head"]["data"]["tree_version"], 4);

  const std::string name = config().ra.key_records_name.value_or(dns::Name()).text();
  ASSERT_TRUE(Eventually([&] { return Dig(name, "TXT").size() == 8; }));
  const std::string records = Join(Dig(name, "TXT"), "\n");
  for (const Json& key : document["keys"]) {
    EXPECT_THAT(records, HasSubstr("fingerprint=" + key["fingerprint"].get<std::string>()));
  }
}

// What ansd logs while this lives.
class CapturedLog {
 public:
  CapturedLog() {
    log::Redirect([this](std::string_view line) {
      const std::lock_guard lock(mutex_);
      if (line.contains("producer call")) lines_.emplace_back(line);
    });
    Must(log::SetLevel("info"));
  }
  ~CapturedLog() {
    (void)log::SetLevel("error");
    log::Redirect({});
  }
  // "caller outcome" of each producer's call.
  std::vector<std::string> Calls() {
    const std::lock_guard lock(mutex_);
    std::vector<std::string> calls;
    calls.reserve(lines_.size());
    for (const std::string& line : lines_) {
      const Json fields = Must(ParseJson(line));
      calls.push_back(fields.value("caller", "") + " " + fields.value("outcome", ""));
    }
    return calls;
  }

 private:
  std::mutex mutex_;
  std::vector<std::string> lines_;
};

TEST_F(PublicLog, AnotherRegistrarSealsWithAJwtUntilItsKeyIsRevoked) {
  const certs::PrivateKey issuer = NewKey();
  const certs::PrivateKey key = NewKey();
  const Json jwks{{"keys", Json::array({certs::PublishedJwk({"iam", issuer.public_key()})})}};
  AddToConfig(
      fmt::format("[log.producer_jwt]\nkeys_file = '{}'\nissuer = 'iam'\naudience = 'log'\n",
                  dir.Write("jwks.json", jwks.dump())));
  AnsctlJson({"admin", "log", "producers", "add", "guest", "--registrar-id", "two"});
  EXPECT_THAT(Ansctl({"admin", "log", "producers", "list"}).out, HasSubstr("guest"));

  Json event = Badge(Register())["log_entry"]["payload"]["producer"]["event"];
  event.update({{"ansId", NewUuid()}, {"ansName", "ans://v1.0.0.guest.test"}, {"raId", "guest"}});
  event["agent"]["host"] = "guest.test";
  event["extensions"]["registry"].update({{"ans_name", event["ansName"]},
                                          {"fqdn", "guest.test"},
                                          {"ra_id", "guest"},
                                          {"registrar_id", "two"}});
  const auto post = [&](const std::string& route, const Json& body, const char* audience = "log") {
    const Json claims{{"iss", "iam"},
                      {"aud", audience},
                      {"ra_id", "guest"},
                      {"exp", UnixSeconds(clock.Now() + 1h)}};
    return Call({.key = Must(certs::SignJwt(issuer, "iam", claims))}, "POST",
                environment["ANS_INTERNAL_URL"] + "/internal/v1/" + route, body);
  };
  Json item{
      {"log_id", NewUuid()},
      {"event", event},
      {"producer_key_id", "k1"},
      {"producer_signature",
       Must(certs::SignDetached(key, {.kid = "k1", .time = clock.Now(), .raid = "guest"}, event))}};

  CapturedLog captured;
  EXPECT_EQ(post("producer-keys", {{"key_id", "k1"},
                                   {"public_key_pem", key.public_key().pem()},
                                   {"algorithm", "ES256"},
                                   {"ra_id", "guest"}})
                .status,
            201);
  EXPECT_EQ(post("events", item, "elsewhere").status, 401);
  const Reply sealed = post("events", item);
  EXPECT_EQ(sealed.status, 201) << sealed.body;
  EXPECT_THAT(captured.Calls(), testing::ElementsAre("guest OK", " INVALID_TOKEN", "guest OK"));
  EXPECT_THAT(Download(public_url + "/"), HasSubstr("from registrar two"));

  AnsctlJson({"admin", "log", "producer-keys", "revoke", "k1", "--reason", "KEY_COMPROMISE"});
  Json listed = AnsctlJson({"admin", "log", "producer-keys", "list", "--ra-id", "guest"});
  EXPECT_EQ(listed["keys"][0]["revocation_reason"], "KEY_COMPROMISE");
  EXPECT_EQ(Public("/v1/log/entries?ra_id=guest")["entries"][0]["producer_key_revoked"], true);
  item["log_id"] = NewUuid();
  EXPECT_THAT(post("events", item).body.value("message", ""), HasSubstr("revoked"));
  EXPECT_EQ(AnsctlJson({"log", "audit"})["ok"], true);
}

TEST_F(PublicLog, TheFeedReachesTheConfiguredNatsStream) {
  const std::string program(
      Trim(Exec({"sh", "-c", "PATH=$PATH:/usr/sbin command -v nats-server"}).out));
  if (program.empty()) GTEST_SKIP() << "nats-server is not installed";
  const TempDir run;
  async::Group nats;
  nats.Spawn([&] {
    (void)RunProcess(
        {.argv = {program, "--addr=127.0.0.1", "--port=-1", "--http_port=-1", "--jetstream",
                  "--auth=secret", "--store_dir", dir.path(), "--ports_file_dir", run.path()},
         .timeout = 5min});
  });
  Json ports;
  ASSERT_TRUE(Eventually([&] {
    const std::filesystem::directory_iterator file(run.path());
    if (file != end(file)) ports = ParseJson(Must(ReadFile(*file))).value_or(Json());
    return ports.is_object();
  }));
  AddToConfig(fmt::format("[log.nats]\nurl = {}\ntoken = 'secret'\nstream = 'AGENTS'\n",
                          ports["nats"][0].dump()));
  Register();
  const std::string monitor = ports["monitoring"][0].get<std::string>() + "/jsz?streams=true";
  EXPECT_TRUE(Eventually([&] { return Ok({}, "GET", monitor)["messages"] == Size(); }));
  EXPECT_THAT(Download(monitor), HasSubstr("AGENTS"));
}

}  // namespace
}  // namespace ans::test
