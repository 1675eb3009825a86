#include <fmt/format.h>

#include "base/random.h"
#include "base/text/strings.h"
#include "certs/jws.h"
#include "certs/jwt.h"
#include "cmd/cli/output.h"
#include "tests/bench/bench.h"

namespace ans::bench {
namespace {

// Another registrar's instance. Its events are a real registration's, under new names.
class Producer {
 public:
  explicit Producer(Rig& rig) : rig_(rig), url_(rig.Env("ANS_INTERNAL_URL") + "/internal/v1/") {
    rig.Call(rig.Env("ANS_ADMIN_KEY"), "POST", "/admin/log/producers",
             R"({"ra_id": "bench", "registrar_id": "bench"})");
    token_ = Must(certs::SignJwt(rig.issuer_key, "bench",
                                 {{"iss", "bench"},
                                  {"aud", "ans"},
                                  {"ra_id", "bench"},
                                  {"exp", UnixSeconds(SystemClock().Now() + 24h)}}));
    rig.Call(token_, "POST", url_ + "producer-keys",
             Json{{"key_id", "bench"},
                  {"ra_id", "bench"},
                  {"algorithm", "ES256"},
                  {"public_key_pem", key_.public_key().pem()}}
                 .dump());

    const Json status = rig.Register(rig.NewRequest(true));
    Json event =
        rig.Call("", "GET", status["badge_url"])["log_entry"]["payload"]["producer"]["event"];
    event["raId"] = event["extensions"]["registry"]["ra_id"] =
        event["extensions"]["registry"]["registrar_id"] = "bench";
    model_ = Canonical(event);
    model_id_ = status["registration_id"];
    model_label_ = Split(status["fqdn"].get<std::string>(), '.')[0];
  }

  // The body of one request with this many events.
  [[nodiscard]] std::string NewBody(std::int64_t events) const {
    std::vector<std::string> items;
    for (std::int64_t i = 0; i < events; ++i) {
      std::string event = model_;
      for (const auto& [from, to] :
           {std::pair(model_id_, NewUuid()), std::pair(model_label_, test::UniqueLabel())}) {
        for (std::size_t at = 0; (at = event.find(from, at)) != std::string::npos;)
          event.replace(at, from.size(), to);
      }
      items.push_back(fmt::format(
          R"({{"log_id":"{}","producer_key_id":"bench","producer_signature":"{}","event":{}}})",
          NewUuid(),
          Must(certs::SignDetachedBytes(key_, {"bench", SystemClock().Now(), "bench"}, event)),
          event));
    }
    return events == 1 ? items[0] : "{\"events\":[" + Join(items, ",") + "]}";
  }

  void Submit(const std::string& body) {
    const Json answer = rig_.Call(token_, "POST", url_ + "events", body);
    for (const Json& result : answer.value("results", Json::array())) {
      if (result.contains("error")) throw std::runtime_error(result.dump());
    }
  }

  double SealRate(std::size_t requests, int events_each, int width) {
    std::vector<std::string> bodies(requests);
    for (std::string& body : bodies) body = NewBody(events_each);
    return events_each *
           Rate(std::ssize(bodies), width, [&](std::int64_t i) { Submit(bodies[i]); });
  }

  Samples OneByOne() {
    Samples times;
    for (int i = 0; i < 200; ++i) {
      const std::string body = NewBody(1);
      times.push_back(Milliseconds([&] { Submit(body); }));
    }
    return times;
  }

 private:
  Rig& rig_;
  std::string url_;
  certs::PrivateKey key_ = Must(certs::PrivateKey::Generate());
  std::string token_;
  std::string model_;
  std::string model_id_;
  std::string model_label_;
};

std::int64_t TreeSize(Rig& rig) {
  return rig.Call("", "GET", rig.Env("ANS_PUBLIC_URL") + "/v1/log/sth")["data"]["tree_size"];
}

// `query` has a place for a random index and one for the size.
Samples Proofs(Rig& rig, const std::string& query) {
  const std::int64_t size = TreeSize(rig);
  Samples times;
  for (int i = 0; i < 500; ++i) {
    const std::size_t index = 1 + std::hash<std::string>()(RandomBytes(8)) % (size - 1);
    const std::string url = rig.Env("ANS_PUBLIC_URL") + "/v1/log/proof/" +
                            fmt::format(fmt::runtime(query), index, size);
    times.push_back(Milliseconds([&] { rig.Download(url); }));
  }
  return times;
}

std::map<std::string, double> MeasureAt(Rig& rig, Producer& producer, std::int64_t leaves) {
  constexpr int kFillBatch = 200;
  for (std::int64_t size = TreeSize(rig); size < leaves; size = TreeSize(rig)) {
    const double rate =
        kFillBatch * Rate(std::min<std::int64_t>((leaves - size) / kFillBatch + 1, 250), 4,
                          [&](std::int64_t) { producer.Submit(producer.NewBody(kFillBatch)); });
    cmd::PrintProgress(fmt::format("  filling: {} leaves, {:.0f} a second", size, rate));
  }
  const auto add = [&](const std::string& work, double limit, bool p99,
                       const std::function<Samples()>& measure) {
    return std::pair(work, rig.table.AddTimes(fmt::format("{}, {} leaves", work, leaves),
                                              rig.Repeat(measure), AtMost(limit), p99));
  };
  std::map times{add("One event sealed", 10, false, [&] { return producer.OneByOne(); }),
                 add("An inclusion proof", 5, true,
                     [&] { return Proofs(rig, "inclusion?leaf_index={}&tree_size={}"); }),
                 add("A consistency proof", 5, true,
                     [&] { return Proofs(rig, "consistency?first={}&second={}"); })};
  rig.table.Add(fmt::format("ansd's memory, {} leaves", leaves), "MB", {rig.ResidentMegabytes()},
                AtMost(300));
  return times;
}

}  // namespace

void MeasureLog(Rig& rig) {
  Producer producer(rig);
  std::optional<Target> target;
  if (rig.yardsticks.contains("verify")) target = AtLeast(rig.yardsticks["verify"] / 5);
  rig.table.Add("Events sealed, concurrent, one a request", "/s",
                rig.Repeat([&] { return producer.SealRate(4000, 1, 64); }), target);
  rig.table.Add("Events sealed, concurrent, 100 a request", "/s",
                rig.Repeat([&] { return producer.SealRate(60, 100, 4); }), target);

  const auto few = MeasureAt(rig, producer, std::max(rig.sizes.leaves / 10, TreeSize(rig)));
  for (const auto& [work, time] :
       MeasureAt(rig, producer, std::max(rig.sizes.leaves, TreeSize(rig)))) {
    rig.table.Add(work + ", larger against smaller", "times", {time / few.at(work)}, AtMost(1.3));
  }
  const db::Row bytes =
      Must(db::Database({.url = rig.Env("ANS_DATABASE_URL")})
               .Query("SELECT sum(pg_total_relation_size(oid))::bigint FROM pg_class "
                      "WHERE relkind = 'r' AND relname LIKE 'tlog\\_%'"))[0];
  rig.table.Add("Storage for an event, with indexes", "bytes",
                {static_cast<double>(bytes[0].integer()) / static_cast<double>(TreeSize(rig))});
}

}  // namespace ans::bench
