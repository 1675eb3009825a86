#pragma once
#include <functional>
#include <map>
#include <memory>
#include <nlohmann/json.hpp>
#include <optional>
#include <string>
#include <vector>

#include "base/http/client.h"
#include "certs/signer.h"
#include "dns/zones.h"
#include "tests/support/expect.h"
#include "tests/support/files.h"
#include "tests/support/testnet.h"

namespace ans::bench {

using test::Must;
using Samples = std::vector<double>;

double Quantile(Samples samples, double share);
// The milliseconds that `work` takes.
double Milliseconds(const std::function<void()>& work);
// Calls `work` with 0 to `count` - 1, `width` at a time, and returns how many ran a second.
double Rate(std::int64_t count, int width, const std::function<void(std::int64_t)>& work);

struct Target {
  bool at_least = true;
  double value = 0;
};
inline Target AtLeast(double value) { return {true, value}; }
inline Target AtMost(double value) { return {false, value}; }

// The results, in the order in which they were measured.
class Table {
 public:
  // One value for each repeat. Returns their median.
  double Add(const std::string& name, const std::string& unit, const Samples& repeats,
             std::optional<Target> target = {}, std::optional<double> p99 = {});
  // Every sample of each repeat, in milliseconds. The target is for the median, or the p99.
  double AddTimes(const std::string& name, const std::vector<Samples>& repeats,
                  std::optional<Target> target = {}, bool judge_p99 = false);
  [[nodiscard]] const Json& rows() const { return rows_; }
  void Print() const;

 private:
  Json rows_ = Json::array();
};

struct Sizes {
  int repeats = 3;
  int seconds = 3;  // of each read load
  std::int64_t leaves = 1'000'000;
  std::int64_t agents = 100'000;
  std::int64_t revoked = 100'000;
};

// A testnet with its ansd, and what the loads share.
class Rig {
 public:
  explicit Rig(Sizes sizes);

  [[nodiscard]] const std::string& Env(const std::string& name) const { return testnet.Env(name); }
  // The JSON of a 2xx. `url` may be a path on the API listener.
  Json Call(const std::string& key, const std::string& method, const std::string& url,
            const std::string& body = "");
  std::string Download(const std::string& url);
  double ResidentMegabytes();
  // The processor time that each server, with its children, and the load have used, in ms.
  [[nodiscard]] std::map<std::string, double> ProcessorTimes() const;
  // Adds a row for each of those, with the time for each of `count` things that `work` does.
  void AddProcessorTimes(double count, const std::function<void()>& work);
  // Lets PostgreSQL do now the upkeep that a bulk load has made due, and not during a measurement.
  void Rest() const;

  template <typename Measure>
  auto Repeat(const Measure& measure) {
    std::vector<decltype(measure())> results(sizes.repeats);
    for (auto& result : results) result = measure();
    return results;
  }

  // A client of Knot's zones, with their owner's key.
  [[nodiscard]] std::unique_ptr<dns::Zones> AsOwner() const;
  // The body of POST /register for a new host.
  std::string NewRequest(bool own_certificate, const std::string& zone = "knot.test");
  // Returns the registration once it is ACTIVE.
  Json Register(const std::string& request);

  const Sizes sizes;
  Table table;
  test::TempDir dir;
  test::Testnet testnet{{}};
  http::Client client;
  const certs::PrivateKey issuer_key;  // of the producer's JWT
  std::map<std::string, double> yardsticks;
  double peak_megabytes = 0;

 private:
  Json card_;
};

// Knot walks a whole zone for each update, so this keeps its growth apart from the registry's.
inline constexpr const char* kZoneOfCopies = "unsigned.test";
// Adds live agents as copies of a real one: its rows in the database and its records in the zone.
void CopyAgents(Rig& rig, std::int64_t count);

void MeasureYardsticks(Rig& rig);
void MeasureRegistrations(Rig& rig);
void MeasureFairness(Rig& rig);
void MeasureReads(Rig& rig);
void MeasureRevocation(Rig& rig);
void MeasureMonitor(Rig& rig);
void MeasureManyAgents(Rig& rig);
void MeasureLog(Rig& rig);
void MeasureProxy(Rig& rig);
void MeasureSearch(Rig& rig);

// Answers a second to GETs of `urls`, which are on one server, by wrk.
void MeasureGets(Table& table, const Sizes& sizes, const std::string& name,
                 const std::vector<std::string>& urls);

// Any server on loopback that speaks the official API, and the zone in which its agents live.
struct Peer {
  std::string api_url;
  std::string log_url;
  std::string api_key;
  std::string zone;
  std::string dns;
  std::string tsig;
};
void MeasurePeer(Table& table, const Sizes& sizes, const Peer& peer);

}  // namespace ans::bench
