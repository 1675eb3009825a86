#include <atomic>

#include "base/http/server.h"
#include "certs/jwt.h"
#include "cmd/config/config.h"
#include "tests/harness/registry.h"

namespace ans::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;

class Providers : public testing::Test, public Registry {};

TEST_F(Providers, ARenameIsSealedAndShownButAltersNoName) {
  Agent agent = NewAgent();
  Activate(agent);
  Ok(admin, "PATCH", "/admin/providers/pid-one", {{"name", "MegaCorp"}});
  const Json attestation = Badge(agent)["attestation"];
  EXPECT_EQ(attestation["provider"]["name"], "MegaCorp");
  EXPECT_EQ(attestation["ans_name"], agent.name());
  ASSERT_TRUE(Eventually([&] { return Public("/v1/log/sth")["data"]["tree_size"] == 2; }));
  EXPECT_THAT(Public("/v1/log/entries?start=1&end=1").dump(),
              testing::AllOf(HasSubstr("provider_renamed"), HasSubstr("First Platform"),
                             HasSubstr("MegaCorp")));
  EXPECT_THAT(LoggedStates(agent), ElementsAre("registered"));
}

TEST_F(Providers, OneThatNobodyVouchesForIsRefusedUnlessWaived) {
  Agent agent = NewAgent();
  Activate(agent);
  Ok(admin, "PATCH", "/admin/providers/PID-ONE", {{"organization", "unchecked"}});
  Agent second = NewVersion(agent, "1.1.0");
  EXPECT_TRUE(Refused(Call(provider, "POST", "/register", second.request), 403, "approve"));

  const Json waived = Ok(admin, "PATCH", "/admin/providers/PID-ONE",
                         {{"organization", "waived"}, {"organization_note", "a pilot"}});
  EXPECT_THAT(waived["organization_by"].dump(), HasSubstr("operator/" + admin.key.substr(0, 16)));
  Activate(second);
  const Json badge = Badge(second);
  EXPECT_EQ(badge["attestation"]["attestations"]["organization_validation"], "not_validated");
  EXPECT_THAT(badge["log_entry"].dump(),
              testing::Not(testing::AnyOf(HasSubstr("-ov"), HasSubstr("-OV-"))));
}

TEST(OrganizationService, IsAskedAtEveryVersionAndOnlyItsNoIsFinal) {
  std::atomic<int> asked = 0;
  http::Router router;
  router.Post("/check", [&](const http::Request& request) {
    EXPECT_EQ(request.headers.Get("Authorization"), "Bearer secret");
    EXPECT_EQ(Must(request.JsonBody())["name"], "First Platform");
    const int turn = ++asked;
    return turn == 1 ? http::Response{.status = 401}
                     : http::JsonResponse({{"approved", turn == 2}, {"reason", "dissolved"}});
  });
  const auto service = Must(http::Server::Start({}, router));
  Registry registry([&](cmd::Config& config) {
    config.ra.organization_service = {
        "http://127.0.0.1:" + std::to_string(service->port()) + "/check", "secret"};
  });
  registry.Ok(registry.admin, "PATCH", "/admin/providers/PID-ONE", {{"organization", "unchecked"}});

  Agent agent = registry.NewAgent();
  registry.Activate(agent);
  EXPECT_EQ(registry.Badge(agent)["attestation"]["attestations"]["organization_validation"],
            "success");
  Agent second = registry.NewVersion(agent, "1.1.0");
  registry.Submit(second);
  EXPECT_THAT(registry.Await(second)["failure"].dump(), HasSubstr("dissolved"));
  EXPECT_EQ(asked, 3);
}

TEST_F(Providers, IdsCanBeBroughtAlongButAreUniqueInAnyCase) {
  const auto create = [&](const Json& body) {
    return Call(admin, "POST", "/admin/providers", body);
  };
  EXPECT_EQ(create({{"provider_id", "PID-MSC-11"}, {"name", "MySupportCo"}}).body["provider_id"],
            "PID-MSC-11");
  EXPECT_TRUE(
      Refused(create({{"provider_id", "pid-msc-11"}, {"name", "Other"}}), 409, "provider_id"));
  EXPECT_TRUE(Refused(create({{"provider_id", "PID.1"}, {"name", "Other"}}), 400, "provider_id"));
  EXPECT_TRUE(Refused(create({{"name", "two\nlines"}}), 400, "name"));
  EXPECT_THAT(create({{"name", "Fresh"}}).body["provider_id"].dump(), HasSubstr("PID-"));
  EXPECT_EQ(Ok(admin, "GET", "/admin/providers?limit=3")["providers"].size(), 3);
  EXPECT_TRUE(Refused(
      Call(admin, "POST", "/admin/grants", {{"subtree", "manual.test"}, {"provider_id", other.id}}),
      400, "subtree"));
}

TEST_F(Providers, KeysAreStoredHashedAndRotateWithAnOverlap) {
  const std::string id = provider.key.substr(0, 16);
  EXPECT_THAT(Sql("SELECT string_agg(k::text, '') FROM ra_api_keys k"),
              testing::Not(HasSubstr(provider.key.substr(17))));
  const Account next{.key = Ok(admin, "POST", "/admin/api-keys/" + id + "/rotate",
                               {{"overlap", "1h"}})["api_key"]};
  EXPECT_EQ(Ok(provider, "GET", "/provider"), Ok(next, "GET", "/provider"));
  Advance(1h);
  EXPECT_TRUE(Refused(Call(provider, "GET", "/provider"), 401, "retired"));
  EXPECT_EQ(Call(next, "GET", "/provider").status, 200);

  for (const std::string& key :
       {std::string(), id, id + ":", id + ":" + std::string(64, '0'), std::string("a.b.c")}) {
    EXPECT_TRUE(Refused(Call({.key = key}, "GET", "/registrations"), 401, "Authorization")) << key;
  }
  EXPECT_EQ(Call(next, "GET", "/admin/providers").status, 403);
  EXPECT_EQ(Call(admin, "POST", "/register", NewAgent().request).status, 403);
  EXPECT_TRUE(Refused(Call(admin, "DELETE", "/admin/api-keys/" + admin.key.substr(0, 16)), 409,
                      "last operator"));
}

TEST(Jwt, StandsInForAProvidersKeyButNeverAnOperators) {
  const certs::PrivateKey issuer = NewKey();
  Registry registry([&](cmd::Config& config) {
    config.api_jwt = {.keys = {{"k", issuer.public_key()}}, .policy = {"https://id.test", "ans"}};
  });
  const auto call = [&](const certs::PrivateKey& key, const Json& changes,
                        const char* path = "/provider") {
    Json claims{{"iss", "https://id.test"},
                {"aud", "ans"},
                {"exp", UnixSeconds(registry.clock.Now() + 1h)},
                {"provider_id", "PID-TWO"}};
    claims.update(changes);
    return registry.Call({.key = Must(certs::SignJwt(key, "k", claims))}, "GET", path);
  };
  EXPECT_EQ(call(issuer, Json::object()).body["provider_id"], "PID-TWO");
  EXPECT_EQ(call(issuer, Json::object(), "/admin/providers").status, 403);
  EXPECT_EQ(call(NewKey(), Json::object()).status, 401);
  for (const Json& change : {Json{{"aud", "else"}}, Json{{"exp", 1}},
                             Json{{"provider_id", nullptr}}, Json{{"provider_id", "PID-NONE"}}}) {
    EXPECT_EQ(call(issuer, change).status, 401) << change;
  }
}

TEST(Jwt, SignsInOnTheOfficialRoutesAsItsClientsSendIt) {
  const certs::PrivateKey issuer = NewKey();
  Registry registry([&](cmd::Config& config) {
    config.api_jwt = {.keys = {{"k", issuer.public_key()}}, .policy = {"https://id.test", "ans"}};
  });
  Agent agent = registry.NewAgent();
  registry.Activate(agent);
  const auto read_as = [&](const Account& account) {
    const Json claims{{"iss", "https://id.test"},
                      {"aud", "ans"},
                      {"exp", UnixSeconds(registry.clock.Now() + 1h)},
                      {"provider_id", account.id}};
    return registry.Call(
        {}, "GET", "/v1/agents/" + agent.id, nullptr,
        {{"Authorization", "sso-jwt " + Must(certs::SignJwt(issuer, "k", claims))}});
  };
  EXPECT_EQ(read_as(registry.provider).body["agentHost"], agent.host);
  EXPECT_EQ(read_as(registry.other).status, 404);
}

}  // namespace
}  // namespace ans::test
