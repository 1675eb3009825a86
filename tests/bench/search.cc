#include <fmt/format.h>

#include <cmath>
#include <random>

#include "base/random.h"
#include "finder/index.h"
#include "tests/bench/bench.h"

namespace ans::bench {
namespace {

// Made-up words of which, as in real text, the nth most common has about 1/n of the uses.
class Vocabulary {
 public:
  std::string Words(int count, double size = 20'000) {
    std::string text;
    for (int i = 0; i < count; ++i) {
      text += fmt::format("{}w{}", i == 0 ? "" : " ",
                          static_cast<int>(std::pow(size, share_(random_))));
    }
    return text;
  }

 private:
  // NOLINTNEXTLINE(cert-msc32-c,cert-msc51-cpp): every run measures the same index
  std::mt19937 random_{1};
  std::uniform_real_distribution<double> share_;
};

// Writes listings as the follower would, from variations of a real event.
void FillIndex(Rig& rig, Json event, Vocabulary& words) {
  db::Database database({.url = rig.Env("ANS_DATABASE_URL"), .statement_timeout = 10min});
  const std::string log = Must(database.Query("SELECT name FROM finder_logs")).at(0)[0].text();
  Json& meta = event["extensions"]["registry"]["meta"];
  for (std::int64_t made = 0; made < rig.sizes.agents;) {
    finder::Changes changes;
    for (int i = 0; i < 500 && made < rig.sizes.agents; ++i, ++made) {
      const std::string id = NewUuid();
      event["ansId"] = id;
      event["agent"].update({{"name", words.Words(2) + " agent"},
                             {"host", fmt::format("a{}.p{}.example.test", made, made % 1000)}});
      meta.update({{"description", words.Words(25)},
                   {"capabilities", {words.Words(2), words.Words(2), words.Words(2)}},
                   {"tags", {words.Words(1, 500), words.Words(1, 500), words.Words(1, 500)}}});
      changes.agents[id] = {"copies", finder::ListingsOf(event, id)};
    }
    Must(database.Transact([&](db::Tx& tx) {
      tx.Exec("SELECT FROM finder_logs FOR UPDATE");
      const finder::Position here = finder::LoadPosition(tx, log);
      return finder::Advance(tx, log, here, here, changes);
    }));
  }
  rig.Rest();
}

}  // namespace

void MeasureSearch(Rig& rig) {
  const std::string& site = rig.Env("ANS_PUBLIC_URL");
  const auto search = [&](const Json& query) {
    return rig.Call("", "POST", site + "/v1/search", Json{{"query", query}}.dump())["results"];
  };
  const auto await = [&](const Json& agent, bool listed) {
    if (!test::Eventually([&] { return search({{"text", agent["fqdn"]}}).empty() != listed; })) {
      throw std::runtime_error("the finder did not follow the log");
    }
  };
  const Json first = rig.Register(rig.NewRequest(true));
  await(first, true);
  Vocabulary words;
  const std::string badge = site + "/registration/" + first["registration_id"].get<std::string>();
  FillIndex(rig, rig.Call("", "GET", badge)["log_entry"]["payload"]["producer"]["event"], words);

  const auto measure = [&](const std::string& name, const std::function<Json(int)>& query_of) {
    const auto times = rig.Repeat([&] {
      Samples samples;
      std::size_t results = 0;
      for (int i = 0; i < 300; ++i) {
        const Json query = query_of(i);
        samples.push_back(Milliseconds([&] { results += search(query).size(); }));
      }
      if (results == 0) throw std::runtime_error(name + " found nothing");
      return samples;
    });
    rig.table.AddTimes(fmt::format("{}, among {} agents", name, rig.sizes.agents), times,
                       AtMost(50), true);
  };
  measure("A search for one to three words",
          [&](int i) { return Json{{"text", words.Words(1 + i % 3)}}; });
  measure("A search for a word that all have", [](int) { return Json{{"text", "agent"}}; });
  measure("A search for a host",
          [](int i) { return Json{{"text", fmt::format("a{0}.p{0}.example.test", i)}}; });
  measure("A search with a filter", [&](int) {
    return Json{{"text", words.Words(1)}, {"filter", {{"tags", words.Words(1, 500)}}}};
  });

  const std::string facet = R"({"resultType": {"facets": [{"field": "tags"}]}})";
  rig.table.AddTimes("Counting every agent's tags", rig.Repeat([&] {
    return Samples{Milliseconds([&] { rig.Call("", "POST", site + "/v1/explore", facet); })};
  }));
  rig.table.AddTimes("Revocation to leaving the results", rig.Repeat([&] {
    Samples samples(5);
    for (double& sample : samples) {
      const Json agent = rig.Register(rig.NewRequest(true));
      await(agent, true);
      const Json revocation{{"ans_name", agent["registration_id"]},
                            {"reason_code", "DECOMMISSIONED"}};
      sample = Milliseconds([&] {
        rig.Call(rig.Env("ANS_ADMIN_KEY"), "POST", "/revoke", revocation.dump());
        await(agent, false);
      });
    }
    return samples;
  }),
                     AtMost(2000), true);
}

}  // namespace ans::bench
