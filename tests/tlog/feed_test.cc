

#include "base/async/fiber.h"
#include "base/text/encoding.h"
#include "base/text/strings.h"
#include "tests/tlog/fixture.h"
#include "tlog/audit/audit.h"

namespace ans::tlog {
namespace {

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

}  // namespace
}  // namespace ans::tlog
