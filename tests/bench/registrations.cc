#include <fmt/format.h>

#include "base/text/strings.h"
#include "cmd/cli/output.h"
#include "tests/bench/bench.h"

namespace ans::bench {
namespace {

constexpr int kRegistrationsInFlight = 256;  // enough to fill the pauses that Knot makes

std::vector<std::string> NewRequests(Rig& rig, std::size_t count, bool own_certificate) {
  std::vector<std::string> requests(count);
  for (std::string& request : requests) request = rig.NewRequest(own_certificate);
  return requests;
}

Samples OneByOne(Rig& rig, bool own_certificate) {
  Samples times;
  for (const std::string& request : NewRequests(rig, 20, own_certificate)) {
    times.push_back(Milliseconds([&] { rig.Register(request); }));
  }
  return times;
}

double ManyAtOnce(Rig& rig, const std::vector<std::string>& requests) {
  return Rate(std::ssize(requests), kRegistrationsInFlight,
              [&](std::int64_t i) { rig.Register(requests[i]); });
}

void MeasureManyAtOnce(Rig& rig, const std::string& name, bool own_certificate,
                       std::optional<Target> target) {
  constexpr int kCount = 500;
  const auto rounds = rig.Repeat([&] { return NewRequests(rig, kCount, own_certificate); });
  rig.AddProcessorTimes(kCount * rig.sizes.repeats, [&] {
    Samples rates;
    for (const auto& requests : rounds) rates.push_back(ManyAtOnce(rig, requests));
    rig.table.Add(name, "/s", rates, target);
  });
}

std::int64_t LiveAgents(Rig& rig) {
  return Must(db::Database({.url = rig.Env("ANS_DATABASE_URL")})
                  .Query("SELECT count(*) FROM ra_registrations WHERE state = 'ACTIVE'"))[0][0]
      .integer();
}

// One record added and removed through the provider that ansd uses.
Samples DnsWrites(Rig& rig, const char* zone_name) {
  const auto zone = Must(dns::Name::Parse(zone_name));
  const auto knot = rig.AsOwner();
  Samples times;
  for (int i = 0; i < 10; ++i) {
    const dns::Record record = dns::Txt(Must(zone.Child(test::UniqueLabel())), "bench");
    times.push_back(Milliseconds([&] { Must(knot->Apply({.add = {record}})); }));
    times.push_back(Milliseconds([&] { Must(knot->Apply({.remove = {record}})); }));
  }
  return times;
}

Samples Listings(Rig& rig, std::int64_t agents) {
  Samples times;
  for (std::int64_t i = 0; i < 20; ++i) {
    const std::string page =
        fmt::format("/registrations?state=ACTIVE&limit=50&cursor={}", agents / 21 * i);
    times.push_back(Milliseconds([&] { rig.Call(rig.Env("ANS_API_KEY"), "GET", page); }));
  }
  return times;
}

std::map<std::string, double> MeasureWith(Rig& rig, std::int64_t agents) {
  CopyAgents(rig, agents - LiveAgents(rig));
  const auto add = [&](const std::string& work, const std::function<Samples()>& measure) {
    return std::pair(work, rig.table.AddTimes(fmt::format("{}, {} live agents", work, agents),
                                              rig.Repeat(measure)));
  };
  return {add("Registration with its own certificate", [&] { return OneByOne(rig, true); }),
          add("A page of 50 registrations", [&] { return Listings(rig, agents); }),
          add("A DNS update", [&] { return DnsWrites(rig, "knot.test"); }),
          add("A DNS update in the one zone of the copies",
              [&] { return DnsWrites(rig, kZoneOfCopies); })};
}

double MonitorRate(Rig& rig) {
  const test::TempDir state;
  const auto agents = static_cast<double>(LiveAgents(rig));
  const Command monitor{
      .argv = {test::BinaryDir() / "ansctl", "monitor", "run", "--once", "--dir", state.path()},
      .environment = rig.testnet.environment(),
      .timeout = 2h};
  return agents * 1000 / Milliseconds([&] {
           const ProcessOutput output = Must(RunProcess(monitor));
           if (output.exit_code != 0)
             throw std::runtime_error("the monitor failed: " +
                                      std::string(Truncate(output.err, 2000)));
         });
}

}  // namespace

void MeasureRegistrations(Rig& rig) {
  const double one = rig.table.AddTimes(
      "One whole registration", rig.Repeat([&] { return OneByOne(rig, false); }), AtMost(150));
  if (rig.yardsticks.contains("lego"))
    rig.table.Add("  lego's time against it", "times", {rig.yardsticks["lego"] / one}, AtLeast(15));
  MeasureManyAtOnce(rig, "Whole registrations, concurrent", false, AtLeast(100));
  MeasureManyAtOnce(rig, "The same with their own certificates", true, {});
}

void MeasureMonitor(Rig& rig) {
  constexpr std::int64_t kFewest = 1000;
  if (const std::int64_t live = LiveAgents(rig); live < kFewest) {
    ManyAtOnce(rig, NewRequests(rig, kFewest - live, true));
  }
  rig.table.Add(fmt::format("Agents checked by a monitor, of {}", LiveAgents(rig)), "/s",
                rig.Repeat([&] { return MonitorRate(rig); }), AtLeast(200));
}

void MeasureManyAgents(Rig& rig) {
  const auto few = MeasureWith(rig, std::max(rig.sizes.agents / 10, LiveAgents(rig)));
  for (const auto& [work, time] : MeasureWith(rig, std::max(rig.sizes.agents, LiveAgents(rig)))) {
    rig.table.Add(work + ", larger against smaller", "times", {time / few.at(work)}, AtMost(1.3));
  }
}

}  // namespace ans::bench
