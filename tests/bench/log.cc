#include <fmt/format.h>

#include "base/random.h"
#include "base/text/strings.h"
#include "certs/jws.h"
#include "certs/jwt.h"
#include "cmd/cli/output.h"
#include "tests/bench/bench.h"
#include "tests/support/text.h"

namespace ans::bench {
namespace {

// For wrk, which takes far less of the two cores than libcurl: posts the lines of a file, and
// prints how long it took to get a number of answers, each of which must show a new entry.
constexpr const char* kPostEachLine = R"lua(
local ffi = require("ffi")
ffi.cdef("typedef struct { long s, ns; } instant; int clock_gettime(int, instant*);")
local function now()
  local time = ffi.new("instant")
  ffi.C.clock_gettime(1, time)
  return tonumber(time.s) + tonumber(time.ns) / 1e9
end
local requests, sent, left, start = {}, 0
function init(arguments)
  for line in io.lines(arguments[1]) do requests[#requests + 1] = wrk.format("POST", nil, nil, line) end
  left, start = tonumber(arguments[2]), now()
end
function request() sent = sent + 1; return requests[sent] end
function response(status, _, body)
  left = left - 1
  if status > 201 or body:find('"error"') or body:find('"duplicate":true') then print(body); os.exit() end
  if left == 0 then print("SECONDS " .. now() - start); os.exit() end
end
)lua";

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
      const std::string event = test::Replaced(test::Replaced(model_, model_id_, NewUuid()),
                                               model_label_, test::UniqueLabel());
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

  void MeasureRate(const std::string& name, int requests, int events_each, int width,
                   std::optional<Target> target) {
    const auto files = rig_.Repeat([&] {
      std::string lines;
      for (int i = 0; i <= requests + width; ++i) lines.append(NewBody(events_each)).append("\n");
      return rig_.dir.Write(test::UniqueLabel("events"), lines);
    });
    const std::string script = rig_.dir.Write("post.lua", kPostEachLine);
    rig_.AddProcessorTimes(static_cast<double>(files.size()) * requests * events_each, [&] {
      Samples rates;
      for (const std::string& file : files) {
        const std::string output = test::Output(
            {"wrk", "--threads=1", fmt::format("--connections={}", width), "--duration=1m",
             "--timeout=1m", "--header", "Authorization: Bearer " + token_, "--script", script,
             url_ + "events", "--", file, std::to_string(requests)});
        if (!output.contains("SECONDS "))
          throw std::runtime_error("events were not sealed:\n" + output);
        rates.push_back(requests * events_each /
                        std::stod(output.substr(output.find("SECONDS ") + 8)));
      }
      rig_.table.Add("Events sealed, concurrent, " + name, "/s", rates, target);
    });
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
  rig.Rest();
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
  producer.MeasureRate("one a request", 10000, 1, 128, target);
  producer.MeasureRate("100 a request", 150, 100, 6, target);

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
