#pragma once
#include <map>
#include <string>

// The process's Prometheus metrics. A metric comes into being on first use. Thread-safe.
namespace ans::metrics {

using Labels = std::map<std::string, std::string>;

struct Metric {
  const char* name;
  const char* help;
};

void Count(const Metric& counter, const Labels& labels = {}, double amount = 1);
void Set(const Metric& gauge, const Labels& labels, double value);
// Replaces all the series that the last SetAll gave this gauge, so that none is left stale.
void SetAll(const Metric& gauge, const std::map<Labels, double>& values);
void ObserveSeconds(const Metric& histogram, const Labels& labels, double seconds);

// The text exposition format.
std::string Render();

}  // namespace ans::metrics
