#include <thread>

#include "base/digest.h"
#include "base/random.h"
#include "base/telemetry/log.h"
#include "base/telemetry/metrics.h"
#include "certs/jws.h"
#include "tests/tlog/fixture.h"

namespace ans::tlog {
namespace {

using testing::HasSubstr;

TEST_F(LogTest, BadQueriesGetAStatusAndTheParameterAtFault) {
  one.SealMany(5);
  const std::string hash = std::string(43, 'A') + "%3D";
  const struct {
    std::string target;
    int status;
    std::string message;
  } cases[] = {
      {"/v1/log/proof/inclusion", 400, "leaf_index"},
      {"/v1/log/proof/inclusion?leaf_index=x", 400, "leaf_index"},
      {"/v1/log/proof/inclusion?leaf_index=-1", 400, "leaf_index"},
      {"/v1/log/proof/inclusion?leaf_index=3&tree_size=3", 400, "leaf_index"},
      {"/v1/log/proof/inclusion?leaf_index=0&tree_size=6", 400, "tree_size"},
      {"/v1/log/proof/inclusion?leaf_index=0&tree_size=99999999999999999999", 400, "tree_size"},
      {"/v1/log/proof/consistency?first=4&second=3", 400, "first"},
      {"/v1/log/proof/consistency?first=0&second=3", 400, "first"},
      {"/v1/log/proof/consistency?first=1&second=6", 400, "second"},
      {"/v1/log/entries?start=3&end=2", 400, "start"},
      {"/v1/log/entries?start=5&end=9", 400, "start"},
      {"/v1/log/entries?limit=1001", 400, "limit"},
      {"/v1/log/sth/history?before=1.5", 400, "before"},
      {"/v1/log/batches/x", 400, "id"},
      {"/v1/log/batches/2", 404, "no batch"},
      {"/v1/keys/00000000", 404, "no key"},
      {"/v1/events?after=5", 400, "after"},
      {"/v1/events/stream?after=-2", 400, "after"},
      {"/ct/v1/get-entries?start=0", 400, "end"},
      {"/ct/v1/get-proof-by-hash?hash=AA&tree_size=5", 400, "hash"},
      {"/ct/v1/get-proof-by-hash?tree_size=5&hash=" + hash, 404, "leaf hash"},
      {"/tile/0/0", 400, "tile"},
      {"/tile/0/000", 404, "tile"},
      {"/tile/entries/000.p/6", 404, "tile"},
      {"/tile/63/000.p/1", 404, "tile"},
  };
  for (const auto& [target, status, message] : cases) {
    const http::Response response = one.Send({.url = target});
    EXPECT_EQ(response.status, status) << target;
    EXPECT_THAT(http::ErrorOf(response).message, HasSubstr(message)) << target;
    EXPECT_EQ(response.headers.Get("Cache-Control"), "no-store") << target;
  }
}

TEST_F(LogTest, OnlyWhatCannotChangeIsImmutable) {
  one.SealMany(5);
  const std::pair<std::string, std::string> cases[] = {
      {"/tile/0/000.p/3", "immutable"},
      {"/tile/entries/000.p/5", "immutable"},
      {"/v1/log/proof/inclusion?leaf_index=1&tree_size=4", "immutable"},
      {"/v1/log/proof/inclusion?leaf_index=1", "no-cache"},
      {"/ct/v1/get-entries?start=0&end=4", "immutable"},
      {"/ct/v1/get-entries?start=0&end=5", "no-cache"},
      {"/checkpoint", "no-cache"},
      {"/v1/keys", "max-age=60"},
  };
  for (const auto& [target, policy] : cases) {
    EXPECT_THAT(*one.Send({.url = target}).headers.Get("Cache-Control"), HasSubstr(policy))
        << target;
  }
  const http::Call again{
      .url = "/v1/keys",
      .headers = {{"If-None-Match", *one.Send({.url = "/v1/keys"}).headers.Get("ETag")}}};
  EXPECT_EQ(one.Send(again).status, 304);
  const KeysPtr keys = Must(one.log.RotateKeys());
  EXPECT_EQ(one.Send(again).status, 200);
  EXPECT_EQ(one.Get("/v1/keys/" + keys->badge.kid)["purpose"], "badge");
}

TEST_F(LogTest, EntriesComeInPagesWithTheirSealedBytes) {
  one.SealMany(5);
  const std::string leaf = Must(one.log.reader().Leaves(1, 1)).at(0);
  EXPECT_THAT(one.Send({.url = "/v1/log/entries?start=1&end=1"}).body, HasSubstr(leaf));
  EXPECT_EQ(one.Get("/v1/log/entries?ra_id=ra-1&limit=3")["next_start"], 3);
  const Json rest = one.Get("/v1/log/entries?start=3&end=99");
  EXPECT_EQ(rest["entries"].size(), 2U);
  EXPECT_FALSE(rest.contains("next_start"));
}

// The judge is written in Go, on the verifiers that the Go and Sigstore logs use.
class JudgeTest : public LogTest {
 protected:
  void SetUp() override {
    const ProcessOutput built = Must(
        RunProcess({.argv = {test::SourceDir() / "tests/judges/log/install"}, .timeout = 10min}));
    if (built.exit_code == 3) GTEST_SKIP() << built.err;
    ASSERT_EQ(built.exit_code, 0) << built.err;
    judge = built.out.substr(0, built.out.find('\n'));
  }
  std::string judge;
};

TEST_F(JudgeTest, GoAcceptsTilesProofsAndHeadsWhileAppendsGoOn) {
  one.SealMany(510);
  Json summary;
  {
    const std::jthread writer([&](const std::stop_token& stop) {
      for (int i = 0; !stop.stop_requested(); ++i) {
        one.SealMany(1);
        if (i == 5) Must(one.log.RotateKeys());
      }
    });
    summary = Must(ParseJson(test::Output({judge, "tree", one.url, "20"})));
  }
  EXPECT_LT(summary["first_size"], summary["last_size"]);

  site.Tamper("UPDATE tlog_entries SET leaf = leaf || ' ' WHERE sequence_number % 256 = 0");
  EXPECT_THAT(test::Exec({judge, "tree", one.url, "1"}).err, HasSubstr("has another hash"));
}

TEST_F(JudgeTest, GoAcceptsABadgeMadeOfTheLogsPartsAndNoAlteredOne) {
  const Agent agent = Agent::New();
  one.Seal(one.Signed(agent));
  const KeysPtr keys = Must(one.log.RotateKeys());
  const ProvenEntry proven = Must(one.log.reader().Newest(agent.id));
  const Time now = site.clock.Now();
  const std::string hash = FormatDigest(proven.entry->leaf_hash);
  const auto status_proof = [&](const SigningKey& key, Time expiry) {
    const Json data = {{"leaf_hash", hash},
                       {"status", "VERIFIED"},
                       {"iat", UnixSeconds(expiry - 5min)},
                       {"exp", UnixSeconds(expiry)}};
    return Json{{"data", data}, {"signature", Must(key.Sign(Canonical(data), now))}};
  };
  const Json attestation = {
      {"sequence_number", 0},
      {"leaf_hash", hash},
      {"producer_signature", Must(Envelope::Parse(proven.entry->leaf)).submission.signature}};
  const Json badge = {
      {"attestation", attestation},
      {"attestation_signature", Must(keys->badge.Sign(Canonical(attestation), now))},
      {"log_entry", Must(ParseJson(proven.entry->leaf))},
      {"current_proof", proven.ProofJson()},
      {"status_proof", status_proof(keys->badge, now + 5min)}};

  const auto verdict = [&](const Json& served) {
    http::Router router;
    AddPublicRoutes(router, one.log);
    router.Get("/registration/{id}", [&](const auto&) { return http::JsonResponse(served); });
    const auto server = Must(http::Server::Start({}, router));
    return test::Exec(
        {judge, "badge", "http://127.0.0.1:" + std::to_string(server->port()), agent.id});
  };
  EXPECT_THAT(verdict(badge).out, HasSubstr("VERIFIED")) << verdict(badge).err;
  const struct {
    std::string pointer;
    Json value;
    std::string complaint;
  } cases[] = {
      {"/attestation/status", "VERIFIED", "attestation_signature"},
      {"/log_entry/schemaVersion", "V2", "leaf_hash"},
      {"/current_proof/path/0", hash, "path"},
      {"/current_proof/tree_head/data/batch_id", 9, "tree_head"},
      {"/current_proof/root_signature", proven.head->signature, "root_signature"},
      {"/status_proof", status_proof(keys->log, now + 5min), "no badge key"},
      {"/status_proof", status_proof(keys->badge, now - 1min), "expired"},
  };
  for (const auto& [pointer, value, complaint] : cases) {
    Json altered = badge;
    altered[Json::json_pointer(pointer)] = value;
    const ProcessOutput output = verdict(altered);
    EXPECT_EQ(output.exit_code, 1) << pointer;
    EXPECT_THAT(output.err, HasSubstr(complaint));
  }
}

// Another registrar's instance, calling the internal routes.
class ProducerTest : public LogTest {
 protected:
  using Key = certs::PrivateKey;

  ProducerTest() {
    one.auth.Configure({{"iam", iam.public_key()}}, {.issuer = "iam", .audience = "log"});
    EXPECT_EQ(Call("POST", "/admin/log/producers",
                   {{"ra_id", "guest"}, {"registrar_id", "two"}})["status_code"],
              201);
    EXPECT_EQ(Register("k1", key)["status"], "active");
  }

  std::string Token(const Json& changes = Json::object()) {
    Json claims = {{"iss", "iam"},
                   {"aud", "log"},
                   {"exp", UnixSeconds(site.clock.Now() + 1h)},
                   {"ra_id", caller}};
    claims.merge_patch(changes);
    return "Bearer " + Must(certs::SignJwt(iam, "iam", claims));
  }

  // The answer's body, with its status as a further member.
  Json Call(const std::string& method, const std::string& target, const Json& body = nullptr) {
    const http::Response response = one.Send(
        {method, target, {{"Authorization", Token()}}, body.is_null() ? "" : DumpJson(body)});
    Json json = Must(ParseJson(response.body));
    json["status_code"] = response.status;
    return json;
  }

  Json Register(const std::string& id, const Key& with, const Json& changes = Json::object()) {
    Json body = {{"key_id", id},
                 {"public_key_pem", with.public_key().pem()},
                 {"algorithm", with.public_key().jws_algorithm()},
                 {"ra_id", caller}};
    body.merge_patch(changes);
    return Call("POST", "/internal/v1/producer-keys", body);
  }

  Json Item(const Json& event, const std::string& id, const Key& with) {
    const certs::JwsHeader header{.kid = id, .time = site.clock.Now(), .raid = caller};
    return Submission{NewUuid(), Canonical(event), id,
                      Must(certs::SignDetached(with, header, event))}
        .ToJson();
  }
  Json Item(const Json& event) { return Item(event, "k1", key); }
  Json Post(const Json& body) { return Call("POST", "/internal/v1/events", body); }
  static Json NewEvent() { return Agent::New().Event("guest", "two"); }

  static void ExpectRefusal(const Json& answer, int status, const std::string& message) {
    EXPECT_EQ(answer["status_code"], status) << answer;
    EXPECT_THAT(answer.value("message", ""), HasSubstr(message));
  }

  Key iam = Must(Key::Generate());
  Key key = Must(Key::Generate());
  std::string caller = "guest";
};

TEST_F(ProducerTest, ATokenThatWasGoodEndsWithItsExpiryOrItsKey) {
  const auto status = [&](const std::string& token) {
    return one.Send({"GET", "/internal/v1/producer-keys", {{"Authorization", token}}}).status;
  };
  const std::string expiring = Token();
  EXPECT_EQ(status(expiring), 200);
  site.clock.Advance(2h);
  EXPECT_EQ(status(expiring), 401);

  const std::string orphan = Token();
  EXPECT_EQ(status(orphan), 200);
  one.auth.Configure({{"iam", key.public_key()}}, {.issuer = "iam", .audience = "log"});
  EXPECT_EQ(status(orphan), 401);
}

TEST_F(ProducerTest, EveryInternalRouteNeedsAGoodTokenAndEveryCallIsLogged) {
  const auto status = [&](const std::string& route, const std::string& token) {
    const std::size_t space = route.find(' ');
    const std::string target = route.substr(space + 1, route.find('{') - space - 1);
    return one
        .Send({route.substr(0, space),
               target + (route.ends_with('}') ? "k1" : ""),
               {{"Authorization", token}}})
        .status;
  };
  const std::string forged = "Bearer " + Must(certs::SignJwt(key, "iam", {{"ra_id", "guest"}}));
  for (const std::string& route : one.router.List()) {
    if (!route.contains("/internal/")) continue;
    for (const std::string& token :
         {std::string("Basic x"), forged, Token({{"iss", "other"}}), Token({{"aud", "other"}}),
          Token({{"exp", 1}}), Token({{"ra_id", nullptr}})}) {
      EXPECT_EQ(status(route, token), 401) << route;
    }
    EXPECT_NE(status(route, Token()), 401) << route;
  }
  EXPECT_THAT(metrics::Render(),
              HasSubstr(R"(ans_log_internal_failures_total{code="INVALID_TOKEN"})"));

  std::string lines;
  log::Redirect([&](std::string_view line) { lines += line; });
  Must(log::SetLevel("info"));
  Call("GET", "/internal/v1/producer-keys/none");
  Must(log::SetLevel("error"));
  log::Redirect({});
  EXPECT_THAT(lines, testing::AllOf(HasSubstr(R"("caller":"guest")"),
                                    HasSubstr(R"("outcome":"NOT_FOUND")")));

  one.auth.Configure({}, {});
  ExpectRefusal(Call("GET", "/internal/v1/producer-keys"), 401, "no keys are configured");
}

TEST_F(ProducerTest, SealsOneEventOrManyAndEachOnce) {
  const Json item = Item(NewEvent());
  EXPECT_EQ(Post(item)["status_code"], 201);
  const Json again = Post(item);
  EXPECT_EQ(again["status_code"], 200);
  EXPECT_EQ(again["sequence_number"], 0);
  Json other = Item(NewEvent());
  other["log_id"] = item["log_id"];
  ExpectRefusal(Post(other), 409, "another event");

  const Key rsa = Must(Key::Generate(certs::KeyType::kRsa));
  EXPECT_EQ(Register("k2", rsa)["algorithm"], "RS256");
  const Json results = Post({{"events", {Item(NewEvent(), "k2", rsa), other, Item(NewEvent())}}});
  EXPECT_EQ(results["results"][0]["sequence_number"], 1);
  EXPECT_EQ(results["results"][1]["status"], 409);
  EXPECT_EQ(results["results"][2]["sequence_number"], 2);
  ExpectRefusal(Post(Item(NewEvent(), "k1", rsa)), 400, "producer_signature");

  const Json listed = Call("GET", "/internal/v1/producer-keys?limit=1");
  EXPECT_EQ(listed["keys"][0]["total_signatures"], 2);
  EXPECT_TRUE(listed["keys"][0].contains("last_used_at"));
  EXPECT_EQ(listed["next_cursor"], "k1");
  EXPECT_EQ(Call("GET", "/internal/v1/producer-keys?cursor=k1")["keys"].size(), 1U);
  EXPECT_EQ(one.Audited(), 3);
}

TEST_F(ProducerTest, CannotSpeakForAnotherRegistrarOrItsAgents) {
  const Agent ours = Agent::New();
  one.Seal(one.Signed(ours));
  Json same_long_name = NewEvent();
  same_long_name["extensions"]["registry"]["ans_name"] = ours.ans_name();
  Json too_large = NewEvent();
  too_large["padding"] = std::string(kMaxLeafBytes, 'x');
  Json unsigned_junk = Item(NewEvent());
  unsigned_junk["event"] = Json::object();
  const struct {
    Json item;
    int status;
    std::string message;
  } cases[] = {
      {Item(Agent::New().Event("guest", kRegistrar)), 403, "registrar_id"},
      {Item(Agent::New().Event("ra-1", "two")), 403, "raId"},
      {Item(Agent{ours.id, "other.test"}.Event("guest", "two")), 403, "another registrar's"},
      {Item(Agent{NewUuid(), ours.host}.Event("guest", "two")), 403, "another registrar's"},
      {Item(same_long_name), 403, "another registrar's"},
      {Item(NoticeEvent("kind", Json::object(), "guest", "two", {})), 403, "notices"},
      {one.Signed().ToJson(), 403, "has no key"},
      {Item(too_large), 413, "61440"},
      {unsigned_junk, 400, "producer_signature"},
      {{{"events", {Item(NewEvent()), Json::object()}}}, 400, "events[1]: log_id"},
  };
  for (const auto& [item, status, message] : cases) ExpectRefusal(Post(item), status, message);
  EXPECT_EQ(one.Size(), 1);
  EXPECT_TRUE(Fails(Must(one.log.Submit({Must(Submission::FromJson(Item(NewEvent())))})).at(0),
                    ErrorKind::kForbidden, "has no key"));

  EXPECT_TRUE(Fails(one.log.producers().Bind({"x", kRegistrar}), ErrorKind::kConflict, "own"));
  EXPECT_TRUE(Fails(one.log.producers().Bind({"ra-1", "two"}), ErrorKind::kConflict, "is bound"));
  caller = "ra-1";
  ExpectRefusal(Register("k3", key), 403, "instance of this registry");
  ExpectRefusal(Call("GET", "/internal/v1/producer-keys/k1"), 404, "k1");
  ExpectRefusal(Call("DELETE", "/internal/v1/producer-keys/k1?reason=SUPERSEDED"), 404, "k1");
  caller = "stranger";
  ExpectRefusal(Register("k3", key), 403, "no operator has bound");
}

TEST_F(ProducerTest, ClaimingANameFirstNeitherBlocksNorShadowsOurs) {
  const Agent agent = Agent::New();
  EXPECT_EQ(Post(Item(agent.Event("guest", "two")))["status_code"], 201);
  EXPECT_FALSE(one.log.reader().Newest(agent.id));
  one.Seal(one.Signed(agent));
  ExpectRefusal(Post(Item(agent.Event("guest", "two"))), 403, "another registrar's");

  const std::string target = "/v1/log/entries?ans_name=" + agent.short_name();
  EXPECT_EQ(one.Get(target)["entries"][0]["sequence_number"], 1);
  EXPECT_EQ(one.Get(target + "&registrar_id=two")["entries"][0]["sequence_number"], 0);
}

TEST_F(ProducerTest, ABadKeyIsRefusedWithTheFieldAtFault) {
  const Key other = Must(Key::Generate());
  const struct {
    Json changes;
    int status;
    std::string message;
  } cases[] = {
      {{{"algorithm", "RS256"}}, 400, "algorithm: the key is for ES256"},
      {{{"algorithm", "none"}}, 400, "algorithm"},
      {{{"public_key_pem", "junk"}}, 400, "public_key_pem"},
      {{{"key_id", "a/b"}}, 400, "key_id"},
      {{{"key_id", "k1"}}, 409, "key_id"},
      {{{"ra_id", "ra-1"}}, 403, "ra_id"},
      {{{"expires_at", "2020-01-01T00:00:00Z"}}, 400, "expires_at"},
      {{{"metadata", {{"rotation_of", "none"}}}}, 400, "rotation_of"},
      {{{"expiry", 1}}, 400, "expiry"},
  };
  for (const auto& [changes, status, message] : cases) {
    ExpectRefusal(Register("k2", other, changes), status, message);
  }
  EXPECT_EQ(Register("k1", key)["fingerprint"], FormatDigest(key.public_key().sha256()));
  EXPECT_EQ(Call("GET", "/internal/v1/producer-keys")["keys"].size(), 1U);
}

TEST_F(ProducerTest, OldAndNewKeysOverlapForADay) {
  const Key next = Must(Key::Generate());
  const Json changes = {{"valid_from", FormatTime(site.clock.Now() + 48h)},
                        {"metadata", {{"rotation_of", "k1"}}}};
  EXPECT_EQ(Post(Item(NewEvent()))["status_code"], 201);
  EXPECT_EQ(Register("k2", next, changes)["status"], "pending");
  for (const auto& [wait, old_status, new_status] :
       {std::tuple(0h, 201, 403), std::tuple(49h, 201, 201), std::tuple(24h, 403, 201)}) {
    site.clock.Advance(wait);
    EXPECT_EQ(Post(Item(NewEvent()))["status_code"], old_status);
    EXPECT_EQ(Post(Item(NewEvent(), "k2", next))["status_code"], new_status);
  }
}

TEST_F(ProducerTest, ARevocationIsSealedOnceAndFlagsTheKeysEntriesEverywhere) {
  Instance two(site, {.ra_id = "ra-2"});
  const auto submit = [&] {
    return Must(two.log.SubmitExternal("guest", {Must(Submission::FromJson(Item(NewEvent())))}))[0];
  };
  Must(submit());
  const std::string target = "/internal/v1/producer-keys/k1";
  ExpectRefusal(Call("DELETE", target), 400, "reason");
  EXPECT_EQ(Call("DELETE", target, {{"reason", "KEY_COMPROMISE"}})["status"], "revoked");
  EXPECT_TRUE(Fails(submit(), ErrorKind::kForbidden, "revoked"));
  EXPECT_EQ(Call("DELETE", target + "?reason=SUPERSEDED")["revocation_reason"], "KEY_COMPROMISE");
  ExpectRefusal(Register("k2", key), 409, "has been revoked");

  const Json events = one.Get("/v1/events")["events"];
  ASSERT_EQ(events.size(), 2U);
  EXPECT_EQ(events[1]["notice"]["data"]["key_id"], "k1");
  EXPECT_EQ(one.Get("/v1/log/entries?producer_key_id=k1")["entries"][0]["producer_key_revoked"],
            true);
}

TEST_F(ProducerTest, ACompromiseCoversEveryIdUnderWhichItsProducerHasTheKey) {
  Register("k2", key);
  EXPECT_EQ(Post(Item(NewEvent(), "k2", key))["status_code"], 201);
  Call("DELETE", "/internal/v1/producer-keys/k1?reason=KEY_COMPROMISE");
  EXPECT_EQ(one.Get("/v1/log/entries?ra_id=guest")["entries"][0]["producer_key_compromised"], true);
  EXPECT_EQ(Post(Item(NewEvent(), "k2", key))["status_code"], 403);
}

}  // namespace
}  // namespace ans::tlog
