#include "tests/identity/fixture.h"

namespace ans::test {
namespace {

class PublicCards : public Platform {
 protected:
  Keyed Marked(Keyed agent, bool is_public, const std::vector<std::string>& tags) {
    Ok(provider, "PATCH", agent.path(), {{"discovery", {{"public", is_public}, {"tags", tags}}}});
    return agent;
  }
  std::vector<std::string> Listed(const Account& reader, const std::string& query) {
    std::vector<std::string> ids;
    for (Json cursor = "0"; !cursor.is_null();) {
      const Json page =
          Ok(reader, "GET", "/v1/cards/public?limit=1&cursor=" + cursor.get<std::string>() + query);
      for (const Json& card : page["cards"]) ids.push_back(card["agent_ref"]);
      cursor = page["next_cursor"];
    }
    return ids;
  }
};

TEST_F(PublicCards, AreListedByTagToAnAgentThatMayReadCards) {
  using testing::ElementsAre;
  const Keyed sailor = Marked(Admitted(), true, {"Sea", "travel"});
  const Keyed secret = Marked(Admitted(), false, {"travel"});
  Marked(Enrolled(provider), true, {"travel"});
  const Keyed pilot = Marked(Admitted(), true, {"travel"});
  const Account reader = Bearer(secret, "registry_read");
  EXPECT_THAT(Listed(reader, ""), ElementsAre(sailor.id, pilot.id));
  EXPECT_THAT(Listed(reader, "&tag=travel"), ElementsAre(sailor.id, pilot.id));
  EXPECT_THAT(Listed(reader, "&tag=sea"), ElementsAre(sailor.id));
  EXPECT_THAT(Listed(reader, "&tag=%25"), ElementsAre());
  EXPECT_EQ(Ok(reader, "GET", "/v1/cards/public")["cards"][0], Fetch(sailor));
  EXPECT_EQ(Outcome(Call(Bearer(sailor), "GET", "/v1/cards/public")), "403 OUTSIDE_PREFIXES");

  Agent registration = NewAgent();
  Activate(registration);
  const std::string binding =
      certs::BindingSigningString(sailor.id, sailor.key.public_key(), registration.id);
  Ok(provider, "POST", sailor.path("/binding"),
     {{"registration_id", registration.id},
      {"agent_signature", sailor.Sign(binding)},
      {"identity_signature", Base64(Must(registration.identity_key.Sign(binding)))}});
  Revoke(registration);
  EXPECT_THAT(Listed(reader, ""), ElementsAre(pilot.id));
  Marked(pilot, false, {});
  EXPECT_THAT(Listed(reader, ""), ElementsAre());
}

}  // namespace
}  // namespace ans::test
