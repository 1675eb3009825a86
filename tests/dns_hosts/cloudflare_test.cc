// Cloudflare cannot run here, so this is against a stand-in that follows its API reference.
#include <fmt/format.h>

#include <atomic>
#include <mutex>

#include "base/async/fiber.h"
#include "base/http/server.h"
#include "dns/agent_records.h"
#include "dns/ledger/piecemeal.h"
#include "tests/dns/servers.h"
#include "tests/dns_hosts/life.h"

namespace ans::test {
namespace {

// Keeps manual.test's records, and has Knot serve them.
class CloudflareApi {
 public:
  CloudflareApi() {
    http::Router router;
    const auto route = [&](const char* method, const char* path, auto handler) {
      router.Add(method, std::string("/client/v4/zones") + path,
                 [this, handler](const http::Request& request) {
                   const std::lock_guard turn(turn_);
                   ++calls;
                   if (request.Credential("Bearer") != "token") return Refusal(403, 10000);
                   if (limited_calls == 0) return (this->*handler)(request);
                   --limited_calls;
                   return Refusal(429, 971).With("Retry-After", retry_after);
                 });
    };
    route("GET", "", &CloudflareApi::Zones);
    route("GET", "/zone-id/dns_records", &CloudflareApi::List);
    route("POST", "/zone-id/dns_records/batch", &CloudflareApi::Batch);
    server_ = Must(http::Server::Start({}, router));
  }

  [[nodiscard]] dns::CloudflareOptions options() const {
    return {.api_token = "token",
            .url = fmt::format("http://127.0.0.1:{}/client/v4", server_->port()),
            .requests_per_second = 1000};
  }

  // As the owner enters it in the dashboard.
  void Enter(Json record) {
    const std::lock_guard turn(turn_);
    record["id"] = UniqueLabel("id");
    records_.push_back(std::move(record));
  }
  Json records() {
    const std::lock_guard turn(turn_);
    return records_;
  }

  std::atomic<int> calls = 0;
  std::atomic<int> limited_calls = 0;  // still to come
  std::string retry_after = "0";

 private:
  static http::Response Refusal(int status, int code) {
    return http::JsonResponse({{"success", false},
                               {"errors", {{{"code", code}, {"message", "no"}}}},
                               {"result", nullptr}},
                              status);
  }
  static http::Response Success(const Json& result, std::size_t pages = 1) {
    return http::JsonResponse({{"success", true},
                               {"errors", Json::array()},
                               {"result", result},
                               {"result_info", {{"total_pages", pages}}}});
  }

  http::Response Zones(const http::Request& request) {
    const bool known = request.Query("name") == "manual.test" && server_;
    return Success(known ? Json::array({{{"id", "zone-id"}}}) : Json::array());
  }

  http::Response List(const http::Request& request) {
    constexpr std::size_t kPage = 4;
    const std::size_t page = Must(request.QueryInt("page", 1, 1000, 1)) - 1;
    Json found = Json::array();
    std::size_t count = 0;
    for (const Json& record : records_) {
      const std::string name = record["name"];
      if (name != request.Query("name.exact").value_or(name) ||
          !name.ends_with(request.Query("name.endswith").value_or(""))) {
        continue;
      }
      if (count++ / kPage == page) found.push_back(record);
    }
    return Success(found, (count + kPage - 1) / kPage);
  }

  // Empty if the record lacks what its type needs.
  static std::string ContentOf(const Json& post) {
    const Json data = post.value("data", Json());
    if (post["type"] == "TXT") return post.value("content", "");
    if (data.is_null()) return "";
    if (post["type"] == "TLSA") {
      return fmt::format("{} {} {} {}", data.at("usage").get<int>(), data.at("selector").get<int>(),
                         data.at("matching_type").get<int>(),
                         data.at("certificate").get<std::string>());
    }
    const std::string value = data.at("value");
    return fmt::format("{} {} {}", data.at("priority").get<int>(),
                       data.at("target").get<std::string>(),
                       value == "alpn=h2" ? R"(alpn="h2")" : value);
  }

  // It takes an HTTPS record at a proxied name, but does not serve it.
  [[nodiscard]] bool Serves(const Json& record) const {
    return record["type"] != "HTTPS" || std::ranges::none_of(records_, [&](const Json& other) {
             return other["name"] == record["name"] && other.value("proxied", false);
           });
  }

  http::Response Batch(const http::Request& request) {
    Json batch = Must(request.JsonBody());
    if (batch["deletes"].size() + batch["posts"].size() > 200) return Refusal(400, 81060);
    std::vector<Json> after = records_;
    std::vector<std::string> updates;
    const auto serve = [&](const char* verb, const Json& record) {
      if (!Serves(record)) return;
      updates.push_back(fmt::format("{} {}. {} {} {}", verb, record["name"].get<std::string>(),
                                    record["ttl"].get<int>(), record["type"].get<std::string>(),
                                    record["content"].get<std::string>()));
    };
    for (const Json& gone : batch["deletes"]) {
      const auto found =
          std::ranges::find_if(after, [&](const Json& each) { return each["id"] == gone["id"]; });
      if (found == after.end()) return Refusal(404, 81044);
      serve("del", *found);
      after.erase(found);
    }
    for (Json& post : batch["posts"]) {
      post["content"] = ContentOf(post);
      post["id"] = UniqueLabel("id");
      if (post["ttl"] < 60 || post["ttl"] > 86400) return Refusal(400, 9021);
      if (post["content"] == "" || post["content"].dump().size() > 4096) return Refusal(400, 9101);
      const auto same = [&](const Json& each) {
        return each["name"] == post["name"] && each["content"] == post["content"];
      };
      if (std::ranges::any_of(after, same)) return Refusal(400, 81058);
      serve("add", post);
      after.push_back(post);
    }
    if (!updates.empty()) UpdateAsOwner(updates);
    records_ = std::move(after);
    return Success(batch);
  }

  async::Semaphore turn_{1};
  std::vector<Json> records_;
  std::unique_ptr<http::Server> server_;
};

class Cloudflare : public testing::Test {
 protected:
  dns::Zones& Through(const dns::CloudflareOptions& options) {
    Must(zones.Configure({{host.Parent(), options}}, dns::TestnetLookups()));
    return zones;
  }
  std::vector<dns::Refusal> Add(const std::vector<dns::Record>& records) {
    return Must(dns::ApplyPiecemeal(Through(api.options()), {.add = records}, records,
                                    dns::Zones::Deadline::max()));
  }
  Registry& Granted() {
    registry.emplace(ManualZoneThrough(api.options()));
    registry->Ok(registry->admin, "POST", "/admin/grants",
                 {{"subtree", "manual.test"}, {"provider_id", registry->provider.id}});
    return *registry;
  }

  CloudflareApi api;
  dns::Name host = dns::NewHost("manual.test");
  dns::Zones zones;
  std::optional<Registry> registry;
};

TEST_F(Cloudflare, AnAgentLivesItsWholeLife) {
  api.limited_calls = 3;
  LiveAWholeLife(Granted(), "manual.test");
  EXPECT_THAT(api.records(), IsEmpty());
}

TEST_F(Cloudflare, AnHttpsRecordThatIsTakenButNotServedHoldsNothingUp) {
  Registry& ours = Granted();
  Agent agent = ours.NewAgent(host.text());
  api.Enter({{"name", host.text()},
             {"type", "A"},
             {"content", "192.0.2.1"},
             {"ttl", 1},
             {"proxied", true}});
  EXPECT_THAT(ours.Activate(agent)["notes"].dump(),
              HasSubstr("The HTTPS record at " + host.text()));
  EXPECT_EQ(MonitorOnce(ours), 0);
  ours.Revoke(agent);
  EXPECT_TRUE(Eventually([&] { return api.records().size() == 1; }));
}

TEST_F(Cloudflare, TextIsQuotedAndTheOwnersIsReadWithOrWithoutQuotes) {
  api.Enter(
      {{"name", host.text()}, {"type", "TXT"}, {"content", "v=spf1 -all; \"x\""}, {"ttl", 1}});
  const std::vector ours{dns::Txt(host, "a \"b\"; \\ é"), dns::Txt(host, std::string(300, 'x'))};
  EXPECT_THAT(Add(ours), IsEmpty());
  EXPECT_THAT(Add(ours), IsEmpty());
  EXPECT_EQ(Must(dns::Authority({.name_servers = {{host.Parent(), {dns::ServerOf("manual.test")}}}})
                     .Held(ours)),
            ours);
  Must(zones.Apply({.remove = ours}));
  const std::vector<dns::Record> left = Must(zones.Sets(ours));
  ASSERT_THAT(left, ElementsAre(dns::Txt(host, "v=spf1 -all; \"x\"")));
  EXPECT_EQ(left[0].ttl, 300);
}

TEST_F(Cloudflare, ManyRecordsAreWrittenInBatchesAndReadInPages) {
  std::vector<dns::Record> records;
  records.reserve(210);
  for (int i = 0; i < 210; ++i)
    records.push_back(dns::Txt(Must(host.Child(fmt::format("_{}", i))), "x"));
  EXPECT_THAT(Add(records), IsEmpty());
  EXPECT_THAT(Must(zones.Held(records)), SizeIs(210));
}

TEST_F(Cloudflare, WhatItCannotHoldIsRefusedAlone) {
  api.Enter({{"name", host.text()}, {"type", "CNAME"}, {"content", "cdn.example.net"}, {"ttl", 1}});
  const dns::Name below = Must(host.Child("_ans"));
  const std::vector records{dns::Txt(below, "fine"), dns::Https(host),
                            dns::Txt(below, std::string(5000, 'x'))};
  const std::vector<dns::Refusal> refusals = Add(records);
  ASSERT_THAT(refusals, SizeIs(2));
  EXPECT_TRUE(std::ranges::all_of(refusals, &dns::Refusal::lasting));
  EXPECT_THAT(Must(zones.Held(records)), ElementsAre(records[0]));
}

TEST_F(Cloudflare, WhileItShutsUsOutNothingIsSentAndAWrongTokenIsNoRefusal) {
  api.limited_calls = 1;
  api.retry_after = "300";
  const dns::ChangeSet change{.add = {dns::Txt(host, "x")}};
  for (int tries = 0; tries < 3; ++tries) {
    EXPECT_TRUE(Fails(Through(api.options()).Apply(change), ErrorKind::kUnavailable, "rate"));
  }
  EXPECT_EQ(api.calls, 1);

  dns::CloudflareOptions options = api.options();
  options.api_token = "another";
  const Status denied = Through(options).Apply(change);
  ASSERT_TRUE(Fails(denied, ErrorKind::kUnavailable, "403"));
  EXPECT_FALSE(dns::TurnedDown(denied.error()));
  options.url = "http://cloudflare.test";
  EXPECT_TRUE(Fails(MakeProvider(host, options), ErrorKind::kInvalid, "https"));
}

}  // namespace
}  // namespace ans::test
