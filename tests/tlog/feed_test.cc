#include <nats/nats.h>

#include <numeric>

#include "base/async/fiber.h"
#include "base/openssl.h"
#include "base/os/file.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "tests/tlog/fixture.h"
#include "tlog/audit/audit.h"
#include "tlog/nats.h"

namespace ans::tlog {
namespace {

using Numbers = std::vector<std::int64_t>;
using testing::ElementsAre;

Numbers Range(std::int64_t first, std::int64_t end) {
  Numbers numbers(end - first);
  std::iota(numbers.begin(), numbers.end(), first);
  return numbers;
}

TEST_F(LogTest, TheFeedHasASignedItemForEveryEntry) {
  const Agent agent = Agent::New();
  const Submission submission = one.Signed(agent);
  one.Seal(submission);
  const KeysPtr keys = Must(one.log.RotateKeys());
  one.SealMany(5);

  Numbers numbers;
  for (Json page = {{"next_after", -1}}; numbers.size() < 7;) {
    page = one.Get("/v1/events?limit=3&after=" + page["next_after"].dump());
    ASSERT_FALSE(page["events"].empty());
    for (const Json& item : page["events"]) {
      numbers.push_back(Must(VerifyFeedItem(item, keys->published)));
    }
  }
  EXPECT_EQ(numbers, Range(0, 7));
  EXPECT_TRUE(one.Get("/v1/events?after=6")["events"].empty());

  Json item = one.Get("/v1/events")["events"][0];
  EXPECT_EQ(item["ans_name"], agent.ans_name());
  EXPECT_EQ(item["producer_signature"], submission.signature);
  item["agent_state"] = "revoked";
  EXPECT_TRUE(Fails(VerifyFeedItem(item, keys->published), ErrorKind::kInvalid, "wrong"));
}

TEST_F(LogTest, TheStreamResumesAndThenFollowsAnotherInstance) {
  Instance two(site, {.ra_id = "ra-2", .max_streams = 1});
  one.SealMany(3);
  std::string text;
  async::Event caught_up;
  async::Group subscriber;
  subscriber.Spawn([&] {
    two.Send({.url = "/v1/events/stream?after=-1",
              .headers = {{"Last-Event-ID", "0"}},
              .on_data = [&](std::string_view piece) {
                text += piece;
                if (text.contains("id: 2\n")) caught_up.Set();
                return !text.contains("id: 4\n") || !text.ends_with("\n\n");
              }});
  });
  ASSERT_TRUE(caught_up.WaitFor(30s));
  EXPECT_EQ(two.Send({.url = "/v1/events/stream"}).status, 429);
  one.SealMany(2);
  subscriber.Join();

  Numbers numbers;
  for (const std::string& line : Split(text, '\n')) {
    if (!line.starts_with("data: ")) continue;
    numbers.push_back(Must(
        VerifyFeedItem(Must(ParseJson(line.substr(6))), Must(one.log.CurrentKeys())->published)));
  }
  EXPECT_EQ(numbers, Range(1, 5));
}

TEST_F(LogTest, ASubscriberThatTakesNothingHoldsNobodyUp) {
  http::Request request{.method = "GET", .path = "/v1/events/stream"};
  const http::Response response = one.router.Dispatch(request).response;
  async::Event stalled;
  async::Group subscriber;
  subscriber.Spawn([&] {
    response.stream([&](std::string_view piece) {
      if (!piece.contains("data:")) return true;
      stalled.Set();
      return async::Sleep(1h);
    });
  });
  one.SealMany(1);
  ASSERT_TRUE(stalled.WaitFor(30s));
  for (int i = 0; i < 3; ++i) one.SealMany(1);
  EXPECT_EQ(one.Get("/v1/events")["events"].size(), 4U);
}

TEST_F(LogTest, TailFollowsThroughARotationAndAnOutageAndResumesFromItsFile) {
  one.SealMany(2);
  async::Event retried;
  TailOptions options{.url = one.url,
                      .after = 0,
                      .state_file = site.dir.path() / "tail.json",
                      .on_retry = [&](const Error&) { retried.Set(); }};
  Numbers numbers;
  std::atomic<int> last = 0;
  const auto take = [&](const Json& item) {
    numbers.push_back(last = item["sequence_number"]);
    return last != 3;
  };
  async::Group follower;
  follower.Spawn([&] { EXPECT_TRUE(Tail(one.client, options, take)); });
  ASSERT_TRUE(Eventually([&] { return last == 1; }));
  Must(one.log.RotateKeys());
  ASSERT_TRUE(Eventually([&] { return last == 2; }));
  const int port = one.server->port();
  one.server->Stop(0s);
  ASSERT_TRUE(retried.WaitFor(30s));
  one.SealMany(3);
  one.server = Must(http::Server::Start({.port = port}, one.router));
  follower.Join();
  EXPECT_EQ(numbers, Range(1, 4));

  options.after.reset();
  options.follow = false;
  Must(Tail(one.client, options, take));
  EXPECT_EQ(numbers, Range(1, 6));
}

TEST_F(LogTest, TailStopsAtAnItemThatWasChangedOrLeftOut) {
  one.SealMany(3);
  const Json page = one.Get("/v1/events");
  const std::pair<Json, std::string> cases[] = {
      {{{"op", "replace"}, {"path", "/events/1/fqdn"}, {"value", "evil.test"}}, "event 1: item"},
      {{{"op", "remove"}, {"path", "/events/1"}}, "event 2 in place of 1"},
  };
  for (const auto& row : cases) {
    const Json keys = one.Get("/v1/keys");
    http::Router router;
    router.Get("/v1/keys", [&](const auto&) { return http::JsonResponse(keys); });
    router.Get("/v1/events", [&](const auto&) {
      return http::JsonResponse(page.patch(Json::array({row.first})));
    });
    const auto mirror = Must(http::Server::Start({}, router));
    int taken = 0;
    const Status status =
        Tail(one.client, {.url = "http://127.0.0.1:" + std::to_string(mirror->port()), .after = -1},
             [&](const Json&) { return ++taken > 0; });
    EXPECT_TRUE(Fails(status, ErrorKind::kInvalid, row.second));
    EXPECT_EQ(taken, 1);
  }
}

// A real nats-server on loopback, with its store in the site's folder.
class NatsTest : public LogTest {
 protected:
  void SetUp() override {
    if (test::Exec({"sh", "-c", "PATH=$PATH:/usr/sbin command -v nats-server"}).exit_code != 0) {
      GTEST_SKIP() << "nats-server is not installed";
    }
    StartServer();
  }

  void StartServer() {
    const std::filesystem::path run = site.dir.path() / "run";
    std::filesystem::remove_all(run);
    std::filesystem::create_directory(run);
    const std::string port = options.url.empty() ? "-1" : Split(options.url, ':').back();
    server = std::make_unique<async::Group>();
    server->Spawn([=, store = site.dir.path()] {
      (void)RunProcess({.argv = {"sh", "-c", R"(PATH=$PATH:/usr/sbin exec nats-server "$@")", "sh",
                                 "-a", "127.0.0.1", "-p", port, "-js", "-sd", store, "--user",
                                 "ans", "--pass", "secret", "--ports_file_dir", run},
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

}  // namespace
}  // namespace ans::tlog
