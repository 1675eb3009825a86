#include <fmt/format.h>

#include <set>
#include <thread>

#include "base/os/file.h"
#include "certs/jws.h"
#include "cmd/ansd/server.h"
#include "tests/identity/fixture.h"

namespace ans::test {
namespace {

using testing::MatchesRegex;
using testing::UnorderedElementsAre;

constexpr const char* kJson = "application/json";
constexpr const char* kNobody = "a-00000000-0000-4000-8000-000000000000";

class Directory : public Platform {
 protected:
  Reply Raw(const std::string& method, const std::string& path, const std::string& type,
            const std::string& body) {
    const http::Response response = Must(client.Send({.method = method,
                                                      .url = api_url + path,
                                                      .headers = {{"Content-Type", type}},
                                                      .body = body}));
    return {response.status, Must(ParseJson(response.body)), response.headers};
  }
  Reply Post(const std::string& path, const Json& body) {
    return Raw("POST", path, kJson, body.dump());
  }
};

TEST_F(Directory, RegistersLooksUpListsAndCounts) {
  EXPECT_EQ(Download(api_url + "/agents"), R"({"agents":[]})");
  const Keyed agent;
  const Json request = {{"name", " <b>'); 哮天犬 "},
                        {"public_key", agent.public_key()},
                        {"agent_id", kNobody},
                        {"registered_at", "1999-01-01T00:00:00Z"}};
  const Reply made =
      Raw("POST", "/agents/register", "Application/JSON; charset=utf-8", request.dump());
  ASSERT_EQ(made.status, 201);
  Json entry = made.body;
  const std::string id = entry["agent_id"];
  EXPECT_THAT(
      id, MatchesRegex("a-[0-9a-f]{8}-[0-9a-f]{4}-4[0-9a-f]{3}-[89ab][0-9a-f]{3}-[0-9a-f]{12}"));
  EXPECT_NE(id, kNobody);
  EXPECT_THAT(entry["registered_at"].get<std::string>(), MatchesRegex("2[0-9-]{9}T[0-9:]{8}Z"));
  EXPECT_EQ(entry["name"], request["name"]);
  EXPECT_EQ(entry["public_key"], agent.public_key());
  EXPECT_EQ(entry.size(), 4);
  EXPECT_EQ(Ok({}, "GET", "/agents/" + id), entry);
  entry.erase("public_key");
  EXPECT_EQ(Ok({}, "GET", "/agents")["agents"], Json::array({entry}));

  const Json before = Ok({}, "GET", "/health");
  Advance(1s);
  const Json after = Ok({}, "GET", "/health");
  EXPECT_EQ(after["status"], "ok");
  EXPECT_EQ(after["registered_agents"], 1);
  EXPECT_EQ(after["started_at"], before["started_at"]);
  EXPECT_GT(after["uptime_seconds"], before["uptime_seconds"]);
}

// Each request also has the faults of the rows below it, so the order is tested with the codes.
TEST_F(Directory, GivesEachErrorInTheDocumentedOrder) {
  const Keyed agent = Enrolled({});
  const std::string huge(1'572'865, '{');
  for (const std::string path : {"/agents/register", "/agents/verify", "/agents/verify-jws"}) {
    SCOPED_TRACE(path);
    for (const char* method : {"GET", "PUT", "PATCH", "DELETE"}) {
      EXPECT_EQ(Outcome(Raw(method, path, "text/plain", "")), "405 METHOD_NOT_ALLOWED");
    }
    EXPECT_EQ(Outcome(Raw("PUT", path, "text/plain", huge)), "405 METHOD_NOT_ALLOWED");
    EXPECT_EQ(Outcome(Raw("POST", path, "text/plain", huge)), "415 UNSUPPORTED_MEDIA_TYPE");
    EXPECT_EQ(Outcome(Raw("POST", path, "text/plain", "{")), "415 UNSUPPORTED_MEDIA_TYPE");
    EXPECT_EQ(Outcome(Raw("POST", path, kJson, huge)), "413 PAYLOAD_TOO_LARGE");
    for (const std::string& body : {huge.substr(1), std::string("[]"), std::string()}) {
      EXPECT_EQ(Outcome(Raw("POST", path, kJson, body)), "400 INVALID_JSON");
    }
  }
  const auto enrol = [](const Json& name, const Json& key) {
    return std::pair("/agents/register", Json{{"name", name}, {"public_key", key}});
  };
  const auto hex_key = [&](const std::string& hex) {
    return enrol("A", "ed25519:" + Base64(Must(FromHex(hex))));
  };
  const auto verify = [](const Json& id, const Json& payload, const Json& signature) {
    return std::pair("/agents/verify",
                     Json{{"agent_id", id}, {"payload", payload}, {"signature", signature}});
  };
  const std::string zeros(62, '0');
  const std::vector<std::pair<std::pair<const char*, Json>, std::string>> rows = {
      {{"/agents/register", {{"name", 1}}}, "400 MISSING_FIELD"},
      {enrol(1, nullptr), "400 MISSING_FIELD"},
      {verify(1, "!", nullptr), "400 MISSING_FIELD"},
      {enrol("", 1), "400 INVALID_FIELD_TYPE"},
      {verify(kNobody, "!", true), "400 INVALID_FIELD_TYPE"},
      {enrol("", "x"), "400 INVALID_NAME"},
      {enrol(" \t\u3000", "x"), "400 INVALID_NAME"},
      {enrol(std::string("a\0b", 3), "x"), "400 INVALID_NAME"},
      {enrol("A", agent.public_key().substr(8)), "400 INVALID_PUBLIC_KEY"},
      {enrol("A", "ed25519:!!"), "400 INVALID_PUBLIC_KEY"},
      {hex_key(zeros), "400 INVALID_PUBLIC_KEY"},         // 31 bytes
      {hex_key("00" + zeros), "400 INVALID_PUBLIC_KEY"},  // of order 4
      {hex_key("01" + zeros), "400 INVALID_PUBLIC_KEY"},  // the neutral element
      {hex_key("02" + zeros), "400 INVALID_PUBLIC_KEY"},  // not on the curve
      {hex_key("26e8958fc2b227b045c3f489f2ef98f0d5dfac05d3c63339b13802886d53fc05"),
       "400 INVALID_PUBLIC_KEY"},  // of order 8
      {enrol("A", agent.public_key()), "409 PUBLIC_KEY_EXISTS"},
      {verify(kNobody, "!", "!"), "404 AGENT_NOT_FOUND"},
      {verify(std::string("' OR\0", 5), "!", "!"), "404 AGENT_NOT_FOUND"},
      {verify(agent.id, "!", "AAAA"), "400 INVALID_BASE64"},
      {verify(agent.id, "", "!"), "400 INVALID_BASE64"},
      {verify(agent.id, "", "AAAA"), "400 INVALID_SIGNATURE_LENGTH"},
  };
  for (const auto& [request, expected] : rows) {
    EXPECT_EQ(Outcome(Post(request.first, request.second)), expected) << request.second;
  }
  EXPECT_TRUE(Refused(Post("/agents/verify", verify(agent.id, "!", "!").second), 400, "payload"));
  for (const std::string id : {kNobody, "nonsense", "..%2F..%2Fetc", "%00%ff"}) {
    EXPECT_EQ(Outcome(Call({}, "GET", "/agents/" + id)), "404 AGENT_NOT_FOUND");
  }
  EXPECT_EQ(Outcome(Call({}, "DELETE", "/agents/" + agent.id)), "405 METHOD_NOT_ALLOWED");
  EXPECT_EQ(Outcome(Call({}, "POST", "/health")), "405 METHOD_NOT_ALLOWED");
  EXPECT_EQ(Ok({}, "GET", "/health")["registered_agents"], 1);
}

TEST_F(Directory, VerifiesRawSignaturesAndTokens) {
  const Keyed agent = Enrolled({});
  const Json mismatch = {{"valid", false}, {"reason", "signature mismatch"}};
  for (const std::string& payload : {std::string(), std::string(1 << 20, '\0')}) {
    Json request = {{"agent_id", agent.id}, {"payload", Base64(payload)}};
    request["signature"] = agent.Sign(payload);
    EXPECT_EQ(Post("/agents/verify", request).body,
              (Json{{"valid", true}, {"agent_id", agent.id}}));
    request["signature"] = agent.Sign(payload + "x");
    EXPECT_EQ(Post("/agents/verify", request).body, mismatch);
  }
  const auto check = [&](const certs::PrivateKey& key, const std::string& kid,
                         const char* payload) {
    return Post("/agents/verify-jws",
                {{"token", Must(certs::SignCompact(key, {.kid = kid}, payload))}});
  };
  EXPECT_EQ(check(agent.key, agent.id, R"({"bid":3})").body,
            (Json{{"valid", true}, {"agent_id", agent.id}, {"payload", {{"bid", 3}}}}));
  EXPECT_EQ(check(NewEdKey(), agent.id, "{}").body, mismatch);
  EXPECT_EQ(Outcome(check(agent.key, kNobody, "{}")), "404 AGENT_NOT_FOUND");
  EXPECT_EQ(Outcome(check(agent.key, "", "{}")), "400 INVALID_JWS");
  EXPECT_EQ(Outcome(check(agent.key, agent.id, "[]")), "400 INVALID_JWS");
  EXPECT_EQ(Outcome(check(NewKey(), agent.id, "{}")), "400 INVALID_JWS");
  EXPECT_EQ(Outcome(Post("/agents/verify-jws", {{"token", "a.b"}})), "400 INVALID_JWS");
}

TEST_F(Directory, GivesARacedKeyToOneCaller) {
  const Json request = {{"name", "Twin"}, {"public_key", Keyed().public_key()}};
  std::vector<int> statuses(4);
  {
    std::vector<std::jthread> racers;
    racers.reserve(statuses.size());
    for (int& status : statuses) racers.emplace_back([&] { status = Enrol({}, request).status; });
  }
  EXPECT_THAT(statuses, UnorderedElementsAre(201, 409, 409, 409));
  EXPECT_EQ(Ok({}, "GET", "/health")["registered_agents"], 1);
}

TEST_F(Directory, StreamsEveryAgentOnceAcrossBatches) {
  for (const auto& [first, last] : {std::pair(1, 3000), std::pair(3001, 3001)}) {
    Sql(fmt::format(
        "INSERT INTO identity_agents (id, name, public_key, registered_at) SELECT 'a-' || "
        "gen_random_uuid(), 'n', sha256(n::text::bytea), now() FROM generate_series({}, {}) n",
        first, last));
    const Reply reply = Call({}, "GET", "/agents");
    EXPECT_EQ(reply.headers.Get("Transfer-Encoding"), "chunked");
    std::set<std::string> ids;
    for (const Json& agent : reply.body.at("agents")) ids.insert(agent["agent_id"]);
    EXPECT_EQ(ids.size(), last);
    EXPECT_EQ(reply.body.at("agents").size(), last);
    EXPECT_EQ(Ok({}, "GET", "/health")["registered_agents"], last);
  }
}

TEST_F(Directory, AListThatTheDatabaseCutsShortIsNoJson) {
  Sql("INSERT INTO identity_agents (id, name, public_key, registered_at) "
      "SELECT 'a-' || n, 'n', int8send(n), now() FROM generate_series(1, 2000) n");
  Sql("ALTER TABLE identity_agents RENAME TO kept");
  Sql("CREATE VIEW identity_agents AS SELECT position, id, registered_at, "
      "repeat(name, 1 / (position <> 1500)::int) AS name FROM kept");
  const http::Response cut = Must(client.Send({.url = api_url + "/agents"}));
  EXPECT_THAT(cut.body, testing::HasSubstr("a-1000"));
  EXPECT_FALSE(ParseJson(cut.body));
}

TEST_F(Directory, IsClosedByDefaultAndLimitsEachAddress) {
  const auto load = [&](const std::string& setting) {
    const std::string open = "open_registration = true";
    std::string text = Must(ReadFile(environment["ANS_CONFIG"]));
    return cmd::LoadConfig(
        dir.Write("other.toml", text.replace(text.find(open), open.size(), setting)));
  };
  EXPECT_TRUE(Fails(load("clock_skew = '1h'"), ErrorKind::kInvalid, "identity.clock_skew"));
  const cmd::Server& closed = AddInstance("ra", [&](cmd::Config& config) {
    config.identity = Must(load("")).identity;
    config.per_address = {.per_second = 1, .burst = 3};
  });
  api_url = fmt::format("http://127.0.0.1:{}", closed.port("api"));
  const Json request = {{"name", "Bot"}, {"public_key", Keyed().public_key()}};
  EXPECT_EQ(Outcome(Enrol({}, request)), "401 UNAUTHENTICATED");
  EXPECT_EQ(Outcome(Enrol(provider, request)), "201");
  for (const char* path :
       {"/agents", "/health", "/v1/platform/signing-keys", "/v1/cards/x/card",
        "/v1/cards/x/admission/challenge", "/v1/agents/events", "/v2/ans/agents/events"}) {
    EXPECT_TRUE(Eventually([&] { return Call({}, "GET", path).status == 429; })) << path;
  }
}

using Admission = Platform;

TEST_F(Admission, NeedsTheOwnerAndTheKeyWithinTheChallengesLife) {
  const Keyed agent = Enrolled(provider);
  const std::string start = agent.path("/admission/start");
  const auto complete = [&](const std::string& signature) {
    return Outcome(Signed(agent, "POST", "/admission/complete", {{"signature", signature}}));
  };
  EXPECT_EQ(Outcome(Signed(agent, "GET", "/admission/challenge")), "404 NO_CHALLENGE");
  EXPECT_EQ(Outcome(Call(other, "POST", start)), "403 NOT_OWNER");
  EXPECT_EQ(Outcome(Signed(agent, "POST", "/admission/start")), "401 UNAUTHENTICATED");

  const std::string expired = Ok(provider, "POST", start)["challenge"];
  Advance(10min);
  EXPECT_EQ(complete(agent.Sign(expired)), "404 NO_CHALLENGE");
  const std::string challenge = Ok(provider, "POST", start)["challenge"];
  EXPECT_EQ(Ok(provider, "GET", agent.path())["admission"], "pending");
  EXPECT_EQ(Outcome(Signed(agent, "POST", "/credentials")), "403 NOT_ADMITTED");
  EXPECT_EQ(Outcome(Call(provider, "POST", agent.path("/certificates"), Json::object())),
            "403 NOT_ADMITTED");
  EXPECT_EQ(complete("!"), "400 INVALID_REQUEST");
  EXPECT_EQ(complete(agent.Sign(expired)), "403 INVALID_SIGNATURE");
  EXPECT_EQ(complete(Keyed().Sign(challenge)), "403 INVALID_SIGNATURE");
  EXPECT_EQ(complete(agent.Sign(challenge)), "200");
  EXPECT_EQ(complete(agent.Sign(challenge)), "404 NO_CHALLENGE");
  EXPECT_EQ(Ok(provider, "GET", agent.path())["admission"], "admitted");
  EXPECT_EQ(Outcome(Signed(agent, "POST", "/credentials")), "200");
}

TEST_F(Admission, ASignatureCoversEveryPartOfItsRequest) {
  const Keyed agent = Admitted();
  const std::string target = agent.path("/credentials?a=1");
  const Json body = {{"kind", "card_sync"}};
  const auto send = [&](const http::Headers& headers) {
    return Outcome(Call({}, "POST", target, body, headers));
  };
  const auto with = [&](const char* name, const std::string& value) {
    http::Headers headers = Signature(agent, "POST", target, body);
    headers.Set(name, value);
    return headers;
  };
  for (const http::Headers& headers :
       {Signature(agent, "PUT", target, body), Signature(agent, "POST", target + "2", body),
        Signature(agent, "POST", target), Signature({.id = agent.id}, "POST", target, body),
        with(certs::kAgentNonceHeader, std::string(32, 'n')),
        with(certs::kAgentTimestampHeader, std::to_string(UnixSeconds(clock.Now() - 1min)))}) {
    EXPECT_EQ(send(headers), "401 INVALID_SIGNATURE");
  }
  for (const Duration skew : {Duration(-6min), Duration(6min)}) {
    EXPECT_EQ(send(Must(verify::SignRequest(agent.key, agent.id, "POST", target, body.dump(),
                                            clock.Now() + skew))),
              "401 STALE_REQUEST");
  }
  EXPECT_EQ(send({}), "401 UNAUTHENTICATED");
  EXPECT_EQ(send(Signature(Admitted(), "POST", target, body)), "403 FORBIDDEN");
  EXPECT_EQ(send(Signature(agent, "POST", target, body)), "200");
}

TEST_F(Admission, ANonceWorksOnceOnAnyInstanceAndIsForgottenWhenOld) {
  const Keyed agent = Admitted();
  const std::string target = agent.path("/credentials");
  const http::Headers headers = Signature(agent, "POST", target);
  const std::string second = fmt::format("http://127.0.0.1:{}", AddInstance().port("api"));
  EXPECT_EQ(Outcome(Call({}, "POST", target, nullptr, headers)), "200");
  EXPECT_EQ(Outcome(Call({}, "POST", second + target, nullptr, headers)), "401 NONCE_REUSED");
  Restart();
  EXPECT_EQ(Outcome(Call({}, "POST", target, nullptr, headers)), "401 NONCE_REUSED");
  Advance(61min);
  EXPECT_EQ(Outcome(Signed(agent, "POST", "/credentials")), "200");
  EXPECT_EQ(Sql("SELECT count(*) FROM identity_nonces"), "1");
  EXPECT_EQ(Outcome(Call({}, "POST", target, nullptr, headers)), "401 STALE_REQUEST");
}

TEST_F(Admission, OnlyAnOwnerRotatesAKeyAndOnlyWithProofOfTheNewOne) {
  const Keyed agent = Admitted();
  const Account old_bearer = Bearer(agent);
  const Keyed next{.id = agent.id};
  const auto rotate = [&](const Account& as, const Keyed& to, const Keyed& prover) {
    const std::string proof = prover.Sign(certs::RotationSigningString(to.id, to.key.public_key()));
    return Outcome(
        Call(as, "POST", to.path("/key"), {{"public_key", to.public_key()}, {"signature", proof}}));
  };
  EXPECT_EQ(rotate(other, next, next), "403 NOT_OWNER");
  EXPECT_EQ(rotate(provider, next, agent), "403 INVALID_SIGNATURE");
  EXPECT_EQ(rotate(provider, next, next), "200");
  EXPECT_EQ(rotate(provider, next, next), "200");
  EXPECT_EQ(rotate(provider, agent, agent), "409 PUBLIC_KEY_EXISTS");
  EXPECT_EQ(Ok({}, "GET", "/agents/" + agent.id)["public_key"], next.public_key());
  EXPECT_EQ(Outcome(Signed(agent, "POST", "/credentials")), "401 INVALID_SIGNATURE");
  EXPECT_EQ(Outcome(Call(old_bearer, "GET", agent.path("/card"))), "401 INVALID_TOKEN");
  const Json card = Fetch(next);
  EXPECT_EQ(card["agent_public_key"], next.public_key());
  EXPECT_EQ(card["card_version"], 2);

  const Keyed ownerless{.id = Enrolled({}).id};
  EXPECT_EQ(rotate(provider, ownerless, ownerless), "403 NOT_OWNER");
  EXPECT_EQ(rotate(admin, ownerless, ownerless), "403 FORBIDDEN");
}

TEST_F(Admission, AKeyThatIsReplacedWhileItsRequestIsServedGetsNoCredential) {
  const Keyed agent = Admitted();
  // A nonce is stored just after the signature has been checked.
  Sql("CREATE FUNCTION rotate() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN "
      "UPDATE identity_agents SET public_key = '\\x" +
      Hex(NewEdKey().public_key().raw()) + "'; RETURN NEW; END $$");
  Sql("CREATE TRIGGER rotate AFTER INSERT ON identity_nonces EXECUTE FUNCTION rotate()");
  EXPECT_EQ(Outcome(Signed(agent, "POST", "/credentials")), "401 INVALID_SIGNATURE");
}

}  // namespace
}  // namespace ans::test
