// How long a quiet provider's registration takes while another provider floods the registry.
#include <fmt/format.h>

#include <atomic>
#include <future>

#include "base/async/fiber.h"
#include "base/http/socket.h"
#include "tests/bench/bench.h"

namespace ans::bench {
namespace {

constexpr int kHangingRequests = 500;
constexpr int kFloodInFlight = 256;

// The second provider, with connections of its own. Its zone is not on Knot, whose pauses of up to
// a second would hide what the registry adds.
class QuietProvider {
 public:
  explicit QuietProvider(Rig& rig) : rig_(rig) {
    rig.Call(rig.Env("ANS_ADMIN_KEY"), "POST", "/admin/grants",
             Json{{"subtree", kSubtree}, {"provider_id", rig.Env("ANS_OTHER_PROVIDER_ID")}}.dump());
    Register();  // opens the ACME account and the connections
  }

  double Measure(const std::string& when) {
    return rig_.table.AddTimes("A quiet provider's registration, " + when, rig_.Repeat([&] {
      Samples times(10);
      for (double& time : times) {
        async::Sleep(300ms);  // so that each one meets the flood at its full strength
        time = Register();
      }
      return times;
    }));
  }

 private:
  static constexpr const char* kSubtree = "quiet.coredns.test";

  double Register() {
    Json request = Json::parse(rig_.NewRequest(false, kSubtree));
    request["ansName_components"]["providerID"] = rig_.Env("ANS_OTHER_PROVIDER_ID");
    return Milliseconds([&] {
      const std::string id = Send("POST", "/register", request.dump())["registration_id"];
      const Json status = Send("GET", "/registrations/" + id + "?wait=120", "");
      if (status["state"] != "ACTIVE") throw std::runtime_error("not active: " + status.dump());
    });
  }

  Json Send(const std::string& method, const std::string& path, const std::string& body) {
    return Must(client_.SendForJson(
        {.method = method,
         .url = rig_.Env("ANS_URL") + path,
         .headers = {{"Authorization", "Bearer " + rig_.Env("ANS_OTHER_API_KEY")}},
         .body = body,
         .timeout = 5min}));
  }

  Rig& rig_;
  http::Client client_;
};

double BesideHangingSchemas(Rig& rig, QuietProvider& quiet) {
  const Descriptor silent = Must(http::ListenOn("127.0.0.1", 0));
  const std::string& key = rig.Env("ANS_API_KEY");
  std::vector<std::string> ids(kHangingRequests);
  Rate(kHangingRequests, 8, [&](std::int64_t i) {
    Json request = Json::parse(rig.NewRequest(false));
    request["agent_card_payload"]["protocolExtensions"]["a2a"]["schema"] =
        fmt::format("https://127.0.0.1:{}/schema.json", http::LocalPort(silent));
    ids[i] = rig.Call(key, "POST", "/register", request.dump())["registration_id"];
  });
  const double time =
      quiet.Measure(fmt::format("beside {} whose schema host hangs", kHangingRequests));
  Rate(kHangingRequests, 8,
       [&](std::int64_t i) { rig.Call(key, "DELETE", "/registrations/" + ids[i]); });
  return time;
}

double BesideWholeRegistrations(Rig& rig, QuietProvider& quiet) {
  std::atomic<bool> stop = false;
  std::atomic<int> finished = 0;
  auto flood = std::async(std::launch::async, [&] {
    Rate(kFloodInFlight, kFloodInFlight, [&](std::int64_t) {
      for (; !stop; ++finished) rig.Register(rig.NewRequest(false));
    });
  });
  // Declared after the flood, so that an exception ends it instead of waiting for it.
  const std::shared_ptr<void> stopper(nullptr, [&](void*) { stop = true; });
  // By then its requests are spread over all the steps.
  if (!test::Eventually([&] { return finished >= kFloodInFlight; }, 5min)) {
    throw std::runtime_error("the flood does not advance");
  }
  const int before = finished;
  double time = 0;
  const double took = Milliseconds(
      [&] { time = quiet.Measure(fmt::format("beside {} whole ones at a time", kFloodInFlight)); });
  rig.table.Add("  the flood's registrations meanwhile", "/s", {(finished - before) * 1000 / took});
  stop = true;
  flood.get();
  return time;
}

}  // namespace

void MeasureFairness(Rig& rig) {
  QuietProvider quiet(rig);
  const double alone = quiet.Measure("alone");
  for (const auto beside : {BesideHangingSchemas, BesideWholeRegistrations}) {
    rig.table.Add("  against its time alone", "times", {beside(rig, quiet) / alone}, AtMost(2));
  }
}

}  // namespace ans::bench
