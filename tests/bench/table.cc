#include <fmt/format.h>

#include <algorithm>
#include <atomic>
#include <cmath>
#include <mutex>

#include "base/async/fiber.h"
#include "cmd/cli/output.h"
#include "tests/bench/bench.h"

namespace ans::bench {
namespace {

std::string Rounded(const Json& value) {
  if (value.is_null()) return "";
  const double number = value;
  return fmt::format("{:.{}f}", number, number >= 100 ? 0 : number >= 10 ? 1 : 2);
}

}  // namespace

double Quantile(Samples samples, double share) {
  std::ranges::sort(samples);
  const auto rank =
      static_cast<std::size_t>(std::ceil(share * static_cast<double>(samples.size())));
  return samples.at(std::max<std::size_t>(rank, 1) - 1);
}

double Milliseconds(const std::function<void()>& work) {
  const auto start = std::chrono::steady_clock::now();
  work();
  return std::chrono::duration<double, std::milli>(std::chrono::steady_clock::now() - start)
      .count();
}

double Rate(std::int64_t count, int width, const std::function<void(std::int64_t)>& work) {
  std::atomic<std::int64_t> next = 0;
  std::mutex mutex;
  std::string fault;
  const double took = Milliseconds([&] {
    async::All(std::vector<std::function<void()>>(width, [&] {
      try {
        for (std::int64_t i = next++; i < count; i = next++) work(i);
      } catch (const std::exception& error) {
        next = count;
        const std::lock_guard lock(mutex);
        fault = error.what();
      }
    }));
  });
  // A failed request must never count as a fast one.
  if (!fault.empty()) throw std::runtime_error(fault);
  return static_cast<double>(count) * 1000 / took;
}

double Table::Add(const std::string& name, const std::string& unit, const Samples& repeats,
                  std::optional<Target> target, std::optional<double> p99) {
  const double median = Quantile(repeats, 0.5);
  Json row{{"name", name},
           {"unit", unit},
           {"median", median},
           {"p99", p99 ? Json(*p99) : Json()},
           {"lowest", Quantile(repeats, 0)},
           {"highest", Quantile(repeats, 1)}};
  if (target) {
    row["target"] = (target->at_least ? ">= " : "<= ") + Rounded(target->value);
    row["met"] = target->at_least ? median >= target->value : median <= target->value;
  }
  cmd::PrintProgress(fmt::format("{}: {} {}", name, Rounded(median), unit));
  rows_.push_back(std::move(row));
  return median;
}

double Table::AddTimes(const std::string& name, const std::vector<Samples>& repeats,
                       std::optional<Target> target, bool judge_p99) {
  Samples medians;
  Samples all;
  for (const Samples& samples : repeats) {
    medians.push_back(Quantile(samples, 0.5));
    all.insert(all.end(), samples.begin(), samples.end());
  }
  const double median = Add(name, "ms", medians, target, Quantile(all, 0.99));
  if (target && judge_p99) {
    rows_.back()["target"] = "p99 <= " + Rounded(target->value);
    rows_.back()["met"] = Quantile(all, 0.99) <= target->value;
  }
  return median;
}

void Table::Print() const {
  Json shown = Json::array();
  for (const Json& row : rows_) {
    const char* verdict = row.value("met", false) ? "yes" : "NO";
    shown.push_back({{"work", row["name"]},
                     {"unit", row["unit"]},
                     {"median", Rounded(row["median"])},
                     {"p99", Rounded(row["p99"])},
                     {"spread", row["lowest"] == row["highest"]
                                    ? ""
                                    : Rounded(row["lowest"]) + " to " + Rounded(row["highest"])},
                     {"target", row.value("target", "")},
                     {"met", row.contains("met") ? verdict : ""}});
  }
  cmd::PrintTable(shown, {"work", "unit", "median", "p99", "spread", "target", "met"});
}

}  // namespace ans::bench
