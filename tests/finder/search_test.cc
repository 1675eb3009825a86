#include <set>

#include "base/text/strings.h"
#include "tests/finder/fixture.h"

namespace ans::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;
using testing::Not;
using testing::SizeIs;
using testing::UnorderedElementsAre;

class Searching : public Finding {
 protected:
  Searching() {
    const Json both = Json::array({{{"url", "https://trips.example.test/a2a"}, {"protocol", "A2A"}},
                                   {{"url", "https://trips.example.test/mcp"},
                                    {"protocol", "MCP"},
                                    {"card_url", "https://trips.example.test/mcp.json"}}});
    Seal({EventFor("Ledger", {{"description", "Books travel expenses. Or not."},
                              {"tags", {"Finance", "it's \\ odd"}}}),
          EventFor("Travel desk", {{"description", "Flights and a café."},
                                   {"capabilities", {"book-flight"}},
                                   {"tags", {"finance", "Réservation"}}}),
          EventFor("Trips", {{"tags", {"travel", "FINANCE"}}, {"endpoints", both}},
                   "trips.example.test"),
          EventFor("東京ホテル")});
    CatchUp();
  }

  Json Facet(const Json& facet, const Json& query = nullptr) {
    const Json request{{"query", query}, {"resultType", {{"facets", Json::array({facet})}}}};
    return Ok({}, "POST", public_url + "/v1/explore", request)["facets"].front();
  }
};

TEST_F(Searching, ANameRanksAboveATagAndATagAboveADescription) {
  const Json answer = Search("travel");
  EXPECT_THAT(NamesIn(answer), ElementsAre("Travel desk", "Trips", "Trips", "Ledger"));
  EXPECT_EQ(answer["results"][0]["score"], 100);
  EXPECT_LT(answer["results"][3]["score"], answer["results"][2]["score"]);
  EXPECT_FALSE(answer.contains("staleSince") || answer.contains("pageToken"));
}

TEST_F(Searching, EveryTermMustMatchAWholeWordAndNoneIsSyntax) {
  for (const auto& [text, names] :
       std::map<std::string, Names>{{"CAFE reservation", {"Travel desk"}},
                                    {"Flíghts\ttravel", {"Travel desk"}},
                                    {"book-flight", {"Travel desk"}},
                                    {"flight-book", {}},
                                    {"trav", {}},
                                    {"trav:*", {}},
                                    {"trips.example.test", {"Trips", "Trips"}},
                                    {"trips.test", {}},
                                    {"desk.x", {}},
                                    {"ledger OR desk", {}},
                                    {"ledger OR", {"Ledger"}},
                                    {"ledger | desk", {}},
                                    {"!ledger", {"Ledger"}},
                                    {"'ledger' & (\\", {"Ledger"}},
                                    {"'; DROP TABLE finder_logs; --", {}},
                                    {"***", {}},
                                    {"=type", {}},
                                    {"東京", {"東京ホテル"}},
                                    {"京東", {}}}) {
    EXPECT_EQ(Found(text), names) << text;
  }
}

TEST_F(Searching, FiltersAreOrWithinAFieldAndAndBetweenFields) {
  EXPECT_THAT(Found("travel", {{"tags", "reservation"}}), ElementsAre("Travel desk"));
  EXPECT_THAT(Found("travel", {{"tags", {"it's \\ odd", "Réservation"}}}),
              ElementsAre("Travel desk", "Ledger"));
  EXPECT_THAT(Found("travel", {{"tags", {"finance"}}, {"capabilities", {"book-flight"}}}),
              ElementsAre("Travel desk"));
  EXPECT_THAT(Found("travel", {{"capabilities", {"book"}}}), IsEmpty());
  EXPECT_THAT(Found("travel", {{"trustManifest.attestations.type", {"ANS-Registration"}}}),
              SizeIs(4));
  const Json results = Search("travel", {{"type", {"application/mcp-server-card+json"}},
                                         {"publisher", {"Trips.Example.Test"}}})["results"];
  ASSERT_THAT(results, SizeIs(1));
  EXPECT_EQ(results[0]["identifier"], "urn:air:trips.example.test:agents:Trips");
  EXPECT_EQ(results[0]["url"], "https://trips.example.test/mcp.json");
  EXPECT_EQ(results[0]["metadata"]["agentUrl"], "https://trips.example.test/mcp");
}

TEST_F(Searching, FacetsCountEveryMatchWhateverItsSpelling) {
  EXPECT_EQ(Facet({{"field", "tags"}, {"limit", 2}}), R"({"otherCount": 2, "buckets": [
      {"value": "FINANCE", "count": 4}, {"value": "travel", "count": 2}]})"_json);
  EXPECT_THAT(Facet({{"field", "tags"}, {"minCount", 3}})["buckets"], SizeIs(1));
  EXPECT_EQ(Facet({{"field", "publisher"}}, {{"text", "trips"}})["buckets"],
            R"([{"value": "trips.example.test", "count": 2}])"_json);
  EXPECT_THAT(Facet({{"field", "type"}})["buckets"], SizeIs(3));
  EXPECT_THAT(Facet({{"field", "type"}}, {{"filter", {{"tags", {"none"}}}}})["buckets"], IsEmpty());
}

TEST_F(Searching, ABadRequestIsAProblemThatNamesItsField) {
  const auto text = [](const Json& value) { return Json{{"query", {{"text", value}}}}; };
  const auto with = [&](const char* pointer, const Json& value) {
    Json body = text("travel");
    body[Json::json_pointer(pointer)] = value;
    return body;
  };
  const Json other_token =
      Post("/v1/search", {{"query", {{"text", "finance"}}}, {"pageSize", 1}}).body.at("pageToken");
  const Json tags{{"field", "tags"}};
  const struct {
    Json body;
    std::string named, route = "/v1/search";
  } cases[] = {
      {Json::object(), "query"},
      {text(" "), "query.text"},
      {text(7), "query.text"},
      {text("a\x01"), "query.text"},
      {text(std::string(4097, 'a')), "4096 bytes"},
      {text(Join(Names(65, "a"), " ")), "64 terms"},
      {text(Join(Names(257, "a"), "-")), "256 words"},
      {with("/query/filter/colour", "red"), "colour"},
      {with("/query/filter/tags", Json::array()), "tags"},
      {with("/query/filter/tags", Names(101, "a")), "100 values"},
      {with("/pageSize", 0), "pageSize"},
      {with("/pageToken", "junk"), "pageToken"},
      {with("/pageToken", other_token), "pageToken"},
      {with("/federation", "all"), "federation"},
      {text("travel"), "resultType", "/v1/explore"},
      {with("/resultType/facets", Json::array({tags, tags})), "twice", "/v1/explore"},
      {with("/resultType/facets/0/field", "url"), "field", "/v1/explore"},
  };
  for (const auto& [body, named, route] : cases) {
    const Reply reply = Post(route, body);
    EXPECT_EQ(reply.status, 400) << named;
    EXPECT_EQ(reply.headers.Get("Content-Type"), "application/problem+json");
    EXPECT_EQ(reply.body.value("code", ""), "INVALID_ARGUMENT");
    EXPECT_THAT(reply.body.value("detail", ""), HasSubstr(named));
  }
}

TEST_F(Searching, AnsctlNeedsNoKey) {
  environment.erase("ANS_API_KEY");
  const ProcessOutput found = Ansctl({"search", "travel", "finance", "--limit", "1"});
  EXPECT_THAT(found.out, testing::AllOf(HasSubstr("Travel desk"), Not(HasSubstr("Trips"))));
  const std::string token(Trim(found.err.substr(found.err.rfind(' '))));
  EXPECT_THAT(Ansctl({"search", "travel finance", "--page", token}).out,
              testing::AllOf(HasSubstr("Ledger"), Not(HasSubstr("Travel desk"))));
  const ProcessOutput narrowed =
      Ansctl({"search", "--json", "--protocol", "mcp", "--tag", "travel", "trips"});
  EXPECT_THAT(NamesIn(Must(ParseJson(narrowed.out))), ElementsAre("Trips"));
  const ProcessOutput refused = Ansctl({"search", "travel", "--page", "junk"});
  EXPECT_EQ(refused.exit_code, 1);
  EXPECT_THAT(refused.err, HasSubstr("pageToken: is not one"));
}

TEST_F(Finding, PagesMissNoAgentWhenAnotherEndsBetweenThem) {
  std::vector<Json> events;
  events.reserve(130);
  for (int i = 0; i < 130; ++i) events.push_back(EventFor(fmt::format("Bot {}", i)));
  SealAll(events);
  CatchUp();
  Json request{{"query", {{"text", "bot"}}}, {"pageSize", 1000}};
  const Json first = Post("/v1/search", request).body;
  ASSERT_THAT(first["results"], SizeIs(100));
  for (Json& event : events) {
    if (event["agent"]["name"] != first["results"][0]["displayName"]) continue;
    event["eventType"] = "AGENT_REVOKED";
    event["extensions"]["registry"]["agent_state"] = "revoked";
    Seal({event});
  }
  CatchUp();
  request["pageToken"] = first["pageToken"];
  const Json second = Post("/v1/search", request).body;
  EXPECT_THAT(second["results"], SizeIs(30));
  EXPECT_FALSE(second.contains("pageToken"));
  std::set<std::string> seen;
  for (const Json& page : {first, second}) {
    for (const std::string& name : NamesIn(page)) seen.insert(name);
  }
  EXPECT_THAT(seen, SizeIs(130));
}

TEST_F(Finding, ANameIsFoundAmongMoreMentionsThanAreRanked) {
  for (int batch = 0; batch < 2; ++batch) {
    std::vector<Json> events(550);
    for (Json& event : events) event = EventFor("Bot", {{"description", "Knows the weather."}});
    SealAll(events);
  }
  Seal({EventFor("Weather")});
  CatchUp();
  EXPECT_EQ(Found("weather").at(0), "Weather");
}

TEST_F(Finding, NoTextOfAPublishersStopsTheIndex) {
  std::string many;
  for (int i = 0; i < 20'000; ++i) many += "a ";
  Seal({EventFor("Odd\x1b \u202eBot",
                 {{"description", many}, {"tags", {"\u200b", 7, std::string("a\0b", 3), "'\\"}}}),
        EventFor("Long", {{"tags", {std::string(9000, 'x')}}, {"endpoints", {1, nullptr}}}),
        EventFor(" ", {{"description", Json::object()}, {"capabilities", "all"}}, "bare.test")});
  CatchUp();
  EXPECT_THAT(Found("bot"), ElementsAre("Odd Bot"));
  EXPECT_THAT(Found("long", {{"tags", std::string(9000, 'x')}}), ElementsAre("Long"));
  EXPECT_THAT(Found("test"), UnorderedElementsAre("Odd Bot", "Long", "bare.test"));
}

}  // namespace
}  // namespace ans::test
