#include "tlog/nats.h"

#include <fmt/format.h>
#include <nats/nats.h>

#include "base/async/fiber.h"
#include "base/openssl.h"
#include "base/os/file.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "tests/tlog/fixture.h"
#include "tlog/audit/audit.h"

namespace ans::tlog {
namespace {

using testing::ElementsAre;

// A real nats-server on loopback, with its store in the site's folder.
class NatsTest : public LogTest {
 protected:
  void SetUp() override {
    if (test::Exec({"sh", "-c", "PATH=$PATH:/usr/sbin command -v nats-server"}).exit_code != 0) {
      GTEST_SKIP() << "nats-server is not installed";
    }
    StartServer();
  }

  void Launch(const std::string& more = "") {
    server.reset();
    const std::filesystem::path run = site.dir.path() / "run";
    std::filesystem::remove_all(run);
    std::filesystem::create_directory(run);
    const std::string port = options.url.empty() ? "-1" : Split(options.url, ':').back();
    server = std::make_unique<async::Group>();
    server->Spawn([=, store = site.dir.path()] {
      (void)RunProcess(
          {.argv = {"sh", "-c", R"(PATH=$PATH:/usr/sbin exec nats-server "$@" )" + more, "sh", "-a",
                    "127.0.0.1", "-p", port, "-js", "-sd", store, "--user", "ans", "--pass",
                    "secret", "--ports_file_dir", run},
           .timeout = 5min});
    });
    ASSERT_TRUE(Eventually([&] {
      for (const auto& file : std::filesystem::directory_iterator(run)) {
        const Result<Json> ports = ParseJson(Must(ReadFile(file)));
        if (ports) options.url = (*ports)["nats"][0];
        return ports.has_value();
      }
      return false;
    }));
  }

  // Requires TLS, with a certificate for these names. Returns it.
  std::string LaunchWithTls(const std::string& names) {
    const std::string key = site.dir.path() / "nats.key";
    const std::string certificate = site.dir.path() / "nats.pem";
    test::Output({"openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256",
                  "-noenc", "-subj", "/CN=NATS", "-addext", "subjectAltName=" + names, "-keyout",
                  key, "-out", certificate});
    Launch(fmt::format("--tls --tlskey '{}' --tlscert '{}'", key, certificate));
    return Must(ReadFile(certificate));
  }

  void StartServer() {
    Launch();
    natsConnection* raw = nullptr;
    const std::string url = "nats://ans:secret@" + options.url.substr(7);
    ASSERT_EQ(natsConnection_ConnectTo(&raw, url.c_str()), NATS_OK);
    connection.reset(raw);
  }

  Json Ask(const std::string& subject, const std::string& body) {
    natsMsg* raw = nullptr;
    if (natsConnection_RequestString(&raw, connection.get(), subject.c_str(), body.c_str(),
                                     10000) != NATS_OK) {
      throw std::runtime_error("no answer on " + subject);
    }
    const Owned<natsMsg, natsMsg_Destroy> answer(raw);
    return Must(ParseJson(std::string(natsMsg_GetData(raw), natsMsg_GetDataLength(raw))));
  }

  // The items that the stream holds, once it has taken `count`.
  Numbers Published(std::int64_t count) {
    Json state;
    EXPECT_TRUE(Eventually([&] {
      state = Ask("$JS.API.STREAM.INFO.ANS_EVENTS", "")["state"];
      return state["last_seq"] >= count;
    }));
    Numbers numbers;
    for (std::int64_t i = state["first_seq"]; i <= state["last_seq"]; ++i) {
      const Json got = Ask("$JS.API.STREAM.MSG.GET.ANS_EVENTS", DumpJson({{"seq", i}}));
      const Json item =
          Must(ParseJson(Must(FromBase64(got["message"]["data"].get<std::string>()))));
      numbers.push_back(Must(VerifyFeedItem(item, Must(one.log.CurrentKeys())->published)));
    }
    return numbers;
  }

  static bool Reports(const NatsPublisher& publisher, const std::string& message) {
    return Eventually([&] {
      const Status health = publisher.health();
      return !health && health.error().message.contains(message);
    });
  }

  NatsOptions options{.user = "ans", .password = "secret"};
  std::unique_ptr<async::Group> server;  // dropping it kills the process
  Owned<natsConnection, natsConnection_Destroy> connection;
};

TEST_F(NatsTest, SeveralInstancesLoseAndDoubleNothingAcrossAnOutage) {
  // With next to no memory of message ids, the server acts as after an outage of any length.
  ASSERT_FALSE(
      Ask("$JS.API.STREAM.CREATE.ANS_EVENTS",
          R"({"name":"ANS_EVENTS","subjects":["ans.events"],"duplicate_window":100000000})")
          .contains("error"));
  Instance two(site, {.ra_id = "ra-2"});
  one.SealMany(30);
  const auto first = Must(NatsPublisher::Start(one.log, options));
  const auto second = Must(NatsPublisher::Start(two.log, options));
  for (int i = 0; i < 10; ++i) two.SealMany(1);
  EXPECT_EQ(Published(40), Range(0, 40));

  one.SealMany(40);
  server.reset();
  two.SealMany(10);
  EXPECT_TRUE(Reports(*first, "connect"));
  StartServer();
  EXPECT_EQ(Published(90), Range(0, 90));
  EXPECT_TRUE(Eventually([&] { return first->health() && second->health(); }));
}

TEST_F(NatsTest, GoesOnAfterAPurgeRefillsALostStreamAndStopsAtAStrangersMessage) {
  one.SealMany(3);
  auto publisher = Must(NatsPublisher::Start(one.log, options));
  EXPECT_EQ(Published(3), Range(0, 3));
  publisher.reset();
  Ask("$JS.API.STREAM.PURGE.ANS_EVENTS", "");
  one.SealMany(1);
  publisher = Must(NatsPublisher::Start(one.log, options));
  EXPECT_THAT(Published(4), ElementsAre(3));

  Ask("$JS.API.STREAM.DELETE.ANS_EVENTS", "");
  EXPECT_EQ(Published(4), Range(0, 4));

  Ask("ans.events", "{}");
  one.SealMany(1);
  EXPECT_TRUE(Reports(*publisher, "message 5 of stream ANS_EVENTS is not from this log"));
  EXPECT_EQ(Ask("$JS.API.STREAM.INFO.ANS_EVENTS", "")["state"]["last_seq"], 5);
}

TEST_F(NatsTest, BadOptionsAndCredentialsAreReported) {
  EXPECT_TRUE(Fails(NatsPublisher::Start(one.log, {.url = options.url, .subject = "a.*"}),
                    ErrorKind::kInvalid, "subject"));
  options.password = "wrong";
  EXPECT_TRUE(Reports(*Must(NatsPublisher::Start(one.log, options)), "Authentication"));
}

TEST_F(NatsTest, OverTlsItPublishesOnlyToTheServerThatItsRootsName) {
  one.SealMany(2);
  const std::string port = Split(options.url, ':').back();
  const auto start = [&](const std::string& host, const std::string& roots) {
    options.url = fmt::format("tls://{}:{}", host, port);
    options.trusted_roots = roots;
    return Must(NatsPublisher::Start(one.log, options));
  };
  EXPECT_TRUE(Reports(*start("localhost", ""), "NATS: connect:"))
      << "it must not fall back to plain";

  const std::string stranger = LaunchWithTls("DNS:other.test,IP:192.0.2.1");
  for (const char* host : {"localhost", "127.0.0.1"}) {
    EXPECT_TRUE(Reports(*start(host, stranger), "SSL")) << host;
  }
  const std::string own = LaunchWithTls("DNS:localhost,IP:127.0.0.1");
  EXPECT_TRUE(Reports(*start("localhost", stranger), "SSL"));
  EXPECT_TRUE(Reports(*start("localhost", ""), "SSL"));
  for (const char* host : {"localhost", "127.0.0.1"}) {
    const auto publisher = start(host, own);
    EXPECT_TRUE(Eventually([&] { return publisher->health().has_value(); })) << host;
  }
  StartServer();
  EXPECT_EQ(Published(2), Range(0, 2));
}

}  // namespace
}  // namespace ans::tlog
