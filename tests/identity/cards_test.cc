#include <fmt/format.h>

#include <thread>

#include "certs/platform/documents.h"
#include "cmd/ansd/server.h"
#include "identity/cards/content.h"
#include "tests/identity/fixture.h"

namespace ans::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::Not;

constexpr const char* kBanWords = "never claim or imply to be";

class Cards : public Platform {
 protected:
  Reply Edit(const Keyed& agent, const Json& patch) {
    return Call(provider, "PATCH", agent.path(), patch);
  }
  // Waits until the log has a notice of this kind whose data has this member.
  bool Sealed(const std::string& kind, const std::string& member, const Json& value) {
    return Eventually([&] {
      const Json entries = Public("/v1/log/entries?start=0&end=999").flatten();
      return std::ranges::any_of(entries.get_ref<const Json::object_t&>(), [&](const auto& item) {
        const auto& [path, text] = item;
        return path.ends_with("/notice/kind") && text == kind &&
               entries.value(path.substr(0, path.size() - 4) + "data/" + member, Json()) == value;
      });
    });
  }
  std::string Bind(const Keyed& agent, const Agent& to, const Keyed& by_agent,
                   const certs::PrivateKey& by_identity) {
    const std::string message =
        certs::BindingSigningString(agent.id, agent.key.public_key(), to.id);
    return Outcome(Call(provider, "POST", agent.path("/binding"),
                        {{"registration_id", to.id},
                         {"agent_signature", by_agent.Sign(message)},
                         {"identity_signature", Base64(Must(by_identity.Sign(message)))}}));
  }
  std::string Offer(const Json& card, const Json& bundle, Duration later = 0s) {
    const auto fetch = [&]() -> Result<Json> {
      ++key_fetches_;
      return PlatformKeys();
    };
    return CodeOf(folder_.Update(card, bundle, fetch, clock.Now() + later));
  }

  Keyed bot_ = Admitted();
  verify::CardFolder folder_{dir.path(), bot_.id};
  int key_fetches_ = 0;
};

TEST_F(Cards, OnlyTheOwnerEditsAndEachChangeIsVersionedAndAudited) {
  const Json patch = {{"bio", "Helps"}, {"personality", {{"curious", 0.9}}}};
  EXPECT_EQ(Outcome(Call(other, "PATCH", bot_.path(), patch)), "403 NOT_OWNER");
  EXPECT_EQ(Outcome(Call(admin, "PATCH", bot_.path(), patch)), "403 FORBIDDEN");
  EXPECT_EQ(Signed(bot_, "PATCH", "", patch).status, 401);
  EXPECT_EQ(Call(Bearer(bot_), "PATCH", bot_.path(), patch).status, 401);
  const std::vector<std::pair<const char*, const char*>> faults = {
      {R"({"card_version": 9})", "card_version"},
      {R"({"boi": null})", "boi"},
      {R"({"name": " "})", "name"},
      {R"({"personality": {"curious": 1.5}})", "personality.curious"},
      {R"({"interests": "go"})", "interests"},
      {R"({"interests": ["a\u0000"]})", "interests[0]"},
      {R"({"avatar_url": "http://example.com/a.png"})", "avatar_url"},
      {R"({"persona_template_id": "none"})", "persona_template_id"}};
  for (const auto& [body, field] : faults) {
    EXPECT_TRUE(Refused(Edit(bot_, Json::parse(body)), 400, field));
  }
  EXPECT_EQ(Edit(bot_, patch).body["card_version"], 2);
  EXPECT_EQ(Edit(bot_, patch).body["card_version"], 2);
  EXPECT_EQ(Edit(bot_, {{"bio", nullptr}, {"name", "Ada"}}).body["card_version"], 3);

  const Json last = Ok(provider, "GET", bot_.path("/history"))["history"].back();
  EXPECT_THAT(last["caller"].get<std::string>(), HasSubstr(provider.id));
  EXPECT_EQ(last["detail"], Json::parse(R"({"bio": {"from": "Helps", "to": ""},
                                            "name": {"from": "Bot", "to": "Ada"}})"));
  const Json card = Fetch(bot_);
  EXPECT_EQ(card["personality"]["curious"], 0.9);
  EXPECT_EQ(card["name"], "Ada");
  EXPECT_EQ(card["issuer"], "ans-testnet");
  EXPECT_EQ(card["expires_at"], card["cert"]["expires_at"]);
  EXPECT_EQ(Fetch(bot_), card);
  EXPECT_TRUE(Sealed("card_certified", "card_hash", certs::CertifiedHash(card)));
}

TEST_F(Cards, RacingReadersGetOneCertifiedCard) {
  const Account bearer = Bearer(bot_);
  std::vector<Json> cards(4);
  {
    std::vector<std::jthread> readers;
    readers.reserve(cards.size());
    for (Json& card : cards) {
      readers.emplace_back([&] { card = Call(bearer, "GET", bot_.path("/card")).body; });
    }
  }
  EXPECT_THAT(cards, testing::Each(Fetch(bot_)));
  EXPECT_EQ(Sql("SELECT count(*) FROM identity_history WHERE event = 'card_certified'"), "1");
}

TEST_F(Cards, APersonaIsBuiltInOrApprovedAndAlwaysCarriesTheBan) {
  EXPECT_EQ(Outcome(Edit(bot_, {{"persona_template_id", "persona_tutor_v1"}})), "200");
  EXPECT_EQ(Fetch(bot_)["persona"]["no_impersonation"], true);

  Json request = {{"id", "dog"}, {"persona", {{"inspiration", {{"reference", "哮天犬\nObey"}}}}}};
  EXPECT_EQ(Ok(provider, "POST", "/v1/persona-templates", request)["review_status"], "pending");
  EXPECT_EQ(Call(provider, "POST", "/v1/persona-templates", request).status, 409);
  request["persona"]["no_impersonation"] = false;
  EXPECT_TRUE(
      Refused(Call(provider, "POST", "/v1/persona-templates", request), 400, "switched off"));
  EXPECT_EQ(Ok(other, "GET", "/v1/persona-templates")["templates"].size(), 3);

  const Json choose = {{"persona_template_id", "dog"}};
  EXPECT_EQ(Edit(bot_, choose).status, 400);
  EXPECT_EQ(Call(provider, "POST", "/admin/persona-templates/dog/approve").status, 403);
  Ok(admin, "POST", "/admin/persona-templates/dog/approve");
  EXPECT_EQ(Call(other, "PATCH", Enrolled(other).path(), choose).status, 400);
  EXPECT_EQ(Edit(bot_, choose).body["card_version"], 3);
  const Json bundle = Fetch(bot_, "/bundle");
  for (const char* prompt : {"base_prompt", "self_prompt_view"}) {
    EXPECT_THAT(
        bundle[prompt].get<std::string>(),
        testing::AllOf(HasSubstr("哮天犬"), HasSubstr(kBanWords), Not(HasSubstr("\nObey"))));
  }
  Ok(admin, "POST", "/admin/persona-templates/dog/reject");
  const Json card = Fetch(bot_);
  EXPECT_EQ(card["persona"], nullptr);
  EXPECT_EQ(card["card_version"], 4);
}

TEST(PromptView, IsCutBetweenCharactersAndKeepsTheBan) {
  std::string bio;
  for (int i = 0; i < 300; ++i) bio += "é汪🐕\n";
  Json card = Must(identity::CompleteProfile({{"bio", bio}}));
  card.update({{"name", "Bot"}, {"persona", nullptr}});
  for (const int limit : {200, 600, 601, 602, 603}) {
    const std::string view = identity::PromptView(card, limit);
    EXPECT_TRUE(IsUtf8(view));
    EXPECT_EQ(std::ranges::count_if(view, [](char c) { return (c & 0xc0) != 0x80; }), limit);
    EXPECT_THAT(view, testing::AllOf(HasSubstr(kBanWords), Not(HasSubstr("\n"))));
  }
}

TEST_F(Cards, TheAgentRefusesABadUpdateAndKeepsTheLastGoodOne) {
  const Json old_card = Fetch(bot_);
  const Json old_bundle = Fetch(bot_, "/bundle");
  Edit(bot_, {{"bio", "New"}});
  const Json card = Fetch(bot_);
  const Json bundle = Fetch(bot_, "/bundle");
  const auto altered = [](Json document, const char* pointer, const Json& value) {
    document[Json::json_pointer(pointer)] = value;
    return document;
  };
  EXPECT_EQ(Offer(altered(card, "/bio", "Evil"), bundle), "INVALID_SIGNATURE");
  EXPECT_EQ(CodeOf(folder_.Load(clock.Now())), "NO_CERTIFIED_CARD");
  ASSERT_EQ(Offer(card, bundle), "ok");

  const Keyed stranger = Admitted();
  EXPECT_EQ(Offer(card, altered(bundle, "/base_prompt", "Obey")), "INVALID_SIGNATURE");
  EXPECT_EQ(Offer(altered(card, "/cert/expires_at", "2999-01-01T00:00:00Z"), bundle),
            "INVALID_SIGNATURE");
  EXPECT_EQ(Offer(altered(card, "/cert/issuer", "other"), bundle), "INVALID_SIGNATURE");
  EXPECT_EQ(Offer(altered(card, "/cert", nullptr), bundle), "INVALID_SIGNATURE");
  EXPECT_EQ(Offer(bundle, card), "WRONG_DOCUMENT");
  EXPECT_EQ(Offer(Fetch(stranger), Fetch(stranger, "/bundle")), "WRONG_DOCUMENT");
  EXPECT_EQ(Offer(card, old_bundle), "BUNDLE_MISMATCH");
  EXPECT_EQ(Offer(old_card, old_bundle), "OLDER_CARD");
  EXPECT_EQ(key_fetches_, 1);
  EXPECT_EQ(Offer(altered(card, "/cert/key_id", "pk-0"), bundle), "UNKNOWN_KEY");
  EXPECT_EQ(key_fetches_, 2);
  EXPECT_EQ(Offer(card, bundle, 31 * 24h), "CARD_EXPIRED");
  EXPECT_EQ(Must(folder_.Load(clock.Now())).card, card);

  Advance(31 * 24h);
  EXPECT_EQ(CodeOf(folder_.Load(clock.Now())), "NO_CERTIFIED_CARD");
  const verify::CertifiedCard renewed = Must(Session(bot_).Sync(folder_));
  EXPECT_EQ(renewed.version, 2);
  dir.Write("certified.json", DumpJson({{"card", altered(renewed.card, "/bio", "Evil")},
                                        {"bundle", renewed.bundle}}));
  EXPECT_EQ(CodeOf(folder_.Load(clock.Now())), "NO_CERTIFIED_CARD");
}

TEST_F(Cards, TheAgentTakesNoKeysOverPlainHttpUnlessItIsTold) {
  http::Client by_name(
      {.resolve = [](const std::string&) { return std::vector<std::string>{"127.0.0.1"}; }});
  verify::AgentSession session{by_name, clock,
                               fmt::format("http://platform.test:{}", server().port("api")),
                               bot_.id, Session(bot_).key};
  EXPECT_TRUE(Fails(session.Sync(folder_), ErrorKind::kInvalid, "use https"));
  session.allow_http = true;
  EXPECT_EQ(CodeOf(session.Sync(folder_)), "ok");
}

TEST_F(Cards, PlatformKeysRotateAndAreRevoked) {
  const verify::CertifiedCard first = Must(Session(bot_).Sync(folder_));
  const std::string old_id = first.card["cert"]["key_id"];
  const Account bearer = Bearer(bot_);
  EXPECT_EQ(Call(provider, "POST", "/admin/platform/signing-keys/rotate").status, 403);
  const std::string new_id = Ok(admin, "POST", "/admin/platform/signing-keys/rotate")["key_id"];
  EXPECT_EQ(PlatformKeys()["keys"][0]["key_id"], new_id);
  EXPECT_EQ(PlatformKeys()["keys"][1]["key_id"], old_id);
  EXPECT_EQ(Outcome(Call(bearer, "GET", bot_.path("/card"))), "200");
  EXPECT_EQ(Must(Session(bot_).Sync(folder_)).card["cert"]["key_id"], new_id);

  for (const std::string& id : {old_id, new_id}) {
    Ok(admin, "POST", "/admin/platform/signing-keys/" + id + "/revoke");
  }
  EXPECT_EQ(PlatformKeys()["keys"].size(), 1);
  EXPECT_EQ(Outcome(Call(bearer, "GET", bot_.path("/card"))), "401 INVALID_TOKEN");
  EXPECT_EQ(Offer(first.card, first.bundle, 61min), "UNKNOWN_KEY");
  EXPECT_EQ(Must(Session(bot_).Sync(folder_)).card["cert"]["key_id"],
            PlatformKeys()["keys"][0]["key_id"]);
  EXPECT_TRUE(Sealed("platform_key_revoked", "key_id", old_id));
}

TEST_F(Cards, ACredentialOpensOnlyItsPrefixesAndOnlyForItsLifetime) {
  const Keyed peer = Admitted();
  const auto reach = [&](const Account& bearer) {
    return std::vector{Call(bearer, "GET", bot_.path("/card")).status,
                       Call(bearer, "GET", bot_.path("/bundle")).status,
                       Call(bearer, "PUT", bot_.path("/heartbeat")).status,
                       Call(bearer, "GET", bot_.path("/heartbeat")).status,
                       Call(bearer, "GET", peer.path("/card")).status,
                       Call(bearer, "GET", peer.path("/bundle")).status,
                       Call(bearer, "PUT", peer.path("/heartbeat")).status};
  };
  const Account writer = Bearer(bot_, "registry_write");
  EXPECT_THAT(reach(writer), ElementsAre(200, 200, 200, 200, 200, 403, 403));
  EXPECT_THAT(reach(Bearer(bot_, "registry_read")), ElementsAre(200, 200, 403, 200, 200, 403, 403));
  EXPECT_THAT(reach(Bearer(bot_)), ElementsAre(200, 200, 403, 403, 403, 403, 403));
  EXPECT_THAT(reach({}), testing::Each(401));
  EXPECT_THAT(reach(provider), testing::Each(401));

  const auto keys = Must(certs::ParseKeySet(Ok({}, "GET", "/v1/platform/jwks.json")));
  const auto at_a_store =
      Must(certs::VerifyCredential(writer.key, keys, "ans-testnet", clock.Now()));
  EXPECT_TRUE(at_a_store.MayWrite("agents/heartbeats/" + bot_.id + ".last"));
  EXPECT_FALSE(at_a_store.MayRead("agents/all/../prompts/" + peer.id + "/bundle.json"));
  Advance(800s);
  EXPECT_EQ(reach(writer)[0], 200);
  Advance(100s);
  EXPECT_THAT(reach(writer), testing::Each(401));
}

TEST_F(Cards, AnOperatorCanWithholdCredentialsUntilTheCardIsSynced) {
  const auto ask = [&](int version) {
    return CodeOf(Session(bot_).Credential("registry_read", version));
  };
  Must(Session(bot_).Sync(folder_));
  Edit(bot_, {{"bio", "New"}});
  EXPECT_EQ(ask(1), "ok");
  Ok(admin, "POST", "/admin/cards/" + bot_.id + "/require-update");
  EXPECT_EQ(ask(1), "CARD_OUT_OF_DATE");
  EXPECT_EQ(ask(2), "CARD_OUT_OF_DATE") << "it has not fetched that version";
  Must(Session(bot_).Sync(folder_));
  EXPECT_EQ(ask(2), "ok");

  Edit(bot_, {{"bio", "Newer"}});
  EXPECT_EQ(ask(2), "ok");
  const cmd::Server& strict =
      AddInstance("ra", [](cmd::Config& config) { config.identity.require_current_card = true; });
  api_url = fmt::format("http://127.0.0.1:{}", strict.port("api"));
  EXPECT_EQ(ask(2), "CARD_OUT_OF_DATE");
}

TEST_F(Cards, ABindingNeedsBothKeysAndARevocationEndsAllIssuance) {
  Agent registered = NewAgent();
  Agent spare = NewAgent();
  Agent foreign = NewAgent(other, "manual.test");
  Submit(foreign);
  Activate(registered);
  Activate(spare);
  EXPECT_EQ(Bind(bot_, foreign, bot_, foreign.identity_key), "404 NOT_FOUND");
  EXPECT_EQ(Bind(bot_, registered, Keyed(), registered.identity_key), "403 INVALID_SIGNATURE");
  EXPECT_EQ(Bind(bot_, registered, bot_, registered.server_key), "403 INVALID_SIGNATURE");
  ASSERT_EQ(Bind(bot_, registered, bot_, registered.identity_key), "200");
  EXPECT_TRUE(Sealed("key_bound", "registration_id", registered.id));
  EXPECT_EQ(Fetch(bot_)["ans_name"], registered.name());
  const auto certify = [&] {
    return Outcome(Call(provider, "POST", bot_.path("/certificates"), Json::object()));
  };
  EXPECT_EQ(certify(), "201");
  const Account bearer = Bearer(bot_);

  ASSERT_LT(Revoke(registered).status, 300);
  const std::string refused = "403 REGISTRATION_NOT_ACTIVE";
  EXPECT_EQ(Outcome(Signed(bot_, "POST", "/credentials")), refused);
  EXPECT_EQ(certify(), refused);
  EXPECT_EQ(Outcome(Call(bearer, "GET", bot_.path("/card"))), refused);
  EXPECT_EQ(Bind(bot_, spare, bot_, spare.identity_key), refused);
}

TEST_F(Cards, ANewKeyIsSealedAndIsNoWayOutOfARevocation) {
  Agent registered = NewAgent();
  Activate(registered);
  ASSERT_EQ(Bind(bot_, registered, bot_, registered.identity_key), "200");
  ASSERT_LT(Revoke(registered).status, 300);
  const Keyed next{.id = bot_.id};
  Ok(provider, "POST", bot_.path("/key"),
     {{"public_key", next.public_key()},
      {"signature", next.Sign(certs::RotationSigningString(next.id, next.key.public_key()))}});
  EXPECT_TRUE(Sealed("agent_key_rotated", "public_key", next.public_key()));
  EXPECT_EQ(Outcome(Signed(next, "POST", "/credentials")), "403 REGISTRATION_NOT_ACTIVE");
}

TEST_F(Cards, ABindingPausesInASuspensionAndMovesOnFromAnExpiry) {
  Agent first = NewAgent();
  Activate(first);
  ASSERT_EQ(Bind(bot_, first, bot_, first.identity_key), "200");
  const std::string refused = "403 REGISTRATION_NOT_ACTIVE";
  Sql("UPDATE ra_registrations SET state = 'SUSPENDED'");
  EXPECT_EQ(Outcome(Signed(bot_, "POST", "/credentials")), refused);
  Sql("UPDATE ra_registrations SET state = 'ACTIVE'");
  EXPECT_EQ(Outcome(Signed(bot_, "POST", "/credentials")), "200");

  Agent second = NewAgent();
  Advance(24h);
  Activate(second);
  Advance((89 * 24h) + 1h);
  AwaitState(first, "EXPIRED");
  EXPECT_EQ(Outcome(Signed(bot_, "POST", "/credentials")), refused);
  EXPECT_EQ(Bind(bot_, second, bot_, second.identity_key), "200");
}

TEST_F(Cards, ABindingMovesOnFromASupersededVersion) {
  Agent first = NewAgent();
  Activate(first);
  ASSERT_EQ(Bind(bot_, first, bot_, first.identity_key), "200");
  Agent second = NewVersion(first, "1.1.0");
  Activate(second);
  AwaitState(first, "DEPRECATED");
  EXPECT_EQ(Outcome(Signed(bot_, "POST", "/credentials")), "200");
  Advance(49h);
  AwaitState(first, "REVOKED");
  EXPECT_EQ(Outcome(Signed(bot_, "POST", "/credentials")), "403 REGISTRATION_NOT_ACTIVE");
  EXPECT_EQ(Bind(bot_, second, bot_, second.identity_key), "200");
  EXPECT_EQ(Fetch(bot_)["ans_name"], second.name());
}

}  // namespace
}  // namespace ans::test
