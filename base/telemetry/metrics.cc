#include "base/telemetry/metrics.h"

#include <prometheus/counter.h>
#include <prometheus/gauge.h>
#include <prometheus/histogram.h>
#include <prometheus/registry.h>
#include <prometheus/text_serializer.h>

#include <mutex>
#include <string_view>
#include <utility>

namespace ans::metrics {
namespace {

prometheus::Registry& Registry() {
  // Never destroyed: fibers may count while the process exits.
  static auto* const kRegistry = new prometheus::Registry;
  return *kRegistry;
}

template <typename T>
prometheus::Family<T>& FamilyOf(const Metric& metric, prometheus::detail::Builder<T> (*build)()) {
  static std::mutex mutex;
  static auto& families = *new std::map<std::string, prometheus::Family<T>*, std::less<>>;
  const std::lock_guard lock(mutex);
  auto found = families.find(std::string_view(metric.name));
  if (found == families.end()) {
    auto& family = build().Name(metric.name).Help(metric.help).Register(Registry());
    found = families.emplace(metric.name, &family).first;
  }
  return *found->second;
}

}  // namespace

void Count(const Metric& counter, const Labels& labels, double amount) {
  FamilyOf(counter, prometheus::BuildCounter).Add(labels).Increment(amount);
}

void Set(const Metric& gauge, const Labels& labels, double value) {
  FamilyOf(gauge, prometheus::BuildGauge).Add(labels).Set(value);
}

void SetAll(const Metric& gauge, const std::map<Labels, double>& values) {
  static std::mutex mutex;
  static auto& last = *new std::map<std::string, std::map<Labels, double>>;
  const std::lock_guard lock(mutex);
  auto& family = FamilyOf(gauge, prometheus::BuildGauge);
  for (const auto& [labels, value] : std::exchange(last[gauge.name], values)) {
    if (!values.contains(labels)) family.Remove(&family.Add(labels));
  }
  for (const auto& [labels, value] : values) family.Add(labels).Set(value);
}

void ObserveSeconds(const Metric& histogram, const Labels& labels, double seconds) {
  const prometheus::Histogram::BucketBoundaries buckets{0.001, 0.005, 0.025, 0.1, 0.5, 2, 10, 60};
  FamilyOf(histogram, prometheus::BuildHistogram).Add(labels, buckets).Observe(seconds);
}

std::string Render() { return prometheus::TextSerializer().Serialize(Registry().Collect()); }

}  // namespace ans::metrics
