#include <algorithm>
#include <fstream>

#include "base/telemetry/log.h"
#include "base/text/strings.h"
#include "cmd/cli/output.h"
#include "tests/bench/bench.h"

namespace ans::bench {
namespace {

// The ticks of all cores, and those that a hypervisor gave to other machines (proc(5)).
std::pair<double, double> AllAndStolenTicks() {
  std::ifstream stat("/proc/stat");
  stat.ignore(4);
  double all = 0;
  double ticks = 0;
  for (int field = 0; field < 8 && stat >> ticks; ++field) all += ticks;
  return {all, ticks};
}

Result<Table> MeasureTestnet(const cmd::Arguments& arguments, const Sizes& sizes) {
  const std::map<std::string, void (*)(Rig&)> parts{
      {"yardsticks", MeasureYardsticks}, {"registrations", MeasureRegistrations},
      {"fairness", MeasureFairness},     {"reads", MeasureReads},
      {"revocation", MeasureRevocation}, {"monitor", MeasureMonitor},
      {"agents", MeasureManyAgents},     {"log", MeasureLog},
      {"proxy", MeasureProxy},           {"search", MeasureSearch}};
  const auto chosen = Split(arguments.Text("--only"), ',');
  for (const std::string& part : chosen) {
    if (!parts.contains(part)) return Invalid("--only: there is no part " + Quote(part));
  }
  Rig rig(sizes);
  const auto [all_before, stolen_before] = AllAndStolenTicks();
  rig.table.Add("ansd's memory, idle", "MB", {rig.ResidentMegabytes()}, AtMost(60));
  for (const std::string& part : chosen) parts.at(part)(rig);
  rig.ResidentMegabytes();
  rig.table.Add("ansd's memory, at its peak", "MB", {rig.peak_megabytes}, AtMost(300));
  const auto [all, stolen] = AllAndStolenTicks();
  rig.table.Add("Processor time lost to other virtual machines", "%",
                {100 * (stolen - stolen_before) / (all - all_before)});
  return rig.table;
}

Result<int> RunBenchmark(const cmd::Arguments& arguments) {
  ANS_TRY(log::SetLevel("error"));
  for (const char* name : {"--repeats", "--seconds", "--leaves", "--agents", "--revoked"}) {
    if (ANS_TRY(arguments.Int(name)) < 1)
      return Invalid(std::string(name) + ": must be at least 1");
  }
  const auto number = [&](const char* name) { return arguments.Int(name).value_or(1); };
  const Sizes sizes{static_cast<int>(number("--repeats")), static_cast<int>(number("--seconds")),
                    number("--leaves"), number("--agents"), number("--revoked")};
  Table table;
  if (arguments.Has("--api-url")) {
    MeasurePeer(
        table, sizes,
        {arguments.Text("--api-url"), arguments.Text("--log-url"), arguments.Text("--api-key"),
         arguments.Text("--zone"), arguments.Text("--dns"), arguments.Text("--tsig")});
  } else {
    table = ANS_TRY(MeasureTestnet(arguments, sizes));
  }
  if (arguments.Has("--json")) return cmd::PrintResult(arguments, table.rows());
  table.Print();
  return cmd::kExitOk;
}

}  // namespace
}  // namespace ans::bench

int main(int argc, char** argv) {
  const auto setting = [](const char* name, const char* help, const char* fallback) {
    return ans::cmd::Option{.name = name, .value = "VALUE", .help = help, .fallback = fallback};
  };
  return ans::cmd::RunCommandLine(
      {"tests/bench/run",
       "Measures the registry on a new testnet",
       "tests/bench/run --only yardsticks,registrations",
       {setting(
            "--only", "The parts to run",
            "yardsticks,registrations,fairness,monitor,reads,proxy,revocation,search,log,agents"),
        setting("--repeats", "Of each measurement", "3"),
        setting("--seconds", "Of each read load", "3"),
        setting("--leaves", "The larger log; the smaller is a tenth of it", "1000000"),
        setting("--agents", "The larger registry; the smaller is a tenth of it", "100000"),
        setting("--revoked", "Certificates on the CRL", "100000"),
        {"--api-url", "URL", "Instead, load another server on loopback through the official API"},
        {"--log-url", "URL", "That server's log"},
        {"--api-key", "KEY", "A key of that server's", false, "ANS_API_KEY"},
        setting("--zone", "Where its agents live", "manual.test"),
        {"--dns", "IP:PORT", "Where that zone is updated", false, "ANS_OWNER_DNS"},
        {"--tsig", "KEY", "With which key", false, "ANS_OWNER_TSIG"}},
       ans::bench::RunBenchmark},
      argc, argv);
}
