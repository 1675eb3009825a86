#pragma once
#include <filesystem>
#include <functional>
#include <string>

#include "monitor/engine.h"

// A monitor that has nothing of the registry but its public listener.
namespace ans::monitor {

struct ThirdPartyOptions {
  std::string url;
  // The raw fingerprint of one of the log's keys. If empty: the one saved, or else the log's first.
  std::string pin;
  // Holds the monitor's key, its place in the log, and its feed. One process uses it at a time.
  std::filesystem::path folder;
  std::string worker_id;
  bool once = false;  // checks every agent now, and returns
  Options monitor;
  std::function<void(const Report&)> on_report;
};

// The key in `folder`. Both are made if need be, as is monitor.pub for the registry's operator.
Result<certs::PrivateKey> OpenMonitorKey(const std::filesystem::path& folder);

// Outlasts the registry's outages unless `once` is set, and fails if the log cannot be trusted.
Status RunThirdParty(const ThirdPartyOptions& options, const Clock& clock, http::Client& client,
                     Inspector& inspector);

}  // namespace ans::monitor
