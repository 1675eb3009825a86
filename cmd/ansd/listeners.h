#pragma once
#include <functional>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "cmd/config/config.h"

namespace ans::cmd {

// An instance's HTTP servers, by the names "api", "public" and "internal".
class Listeners {
 public:
  Status Open(const http::ServerOptions& options, const http::Router& router);
  // Refuses what only a restart can change, and so comes before any part of a reload.
  static Status CheckReload(const Config& running, const Config& wanted);
  Status ReplaceTls(const Config& wanted);
  void Stop(Duration grace);

  // 0 if there is no such listener.
  [[nodiscard]] int port(const std::string& name) const;
  // "METHOD pattern" for each of its routes, sorted.
  [[nodiscard]] std::vector<std::string> Routes(const std::string& name) const;

 private:
  std::map<std::string, std::vector<std::string>> routes_;
  std::map<std::string, std::unique_ptr<http::Server>> servers_;
};

using Readiness = std::function<Status()>;
// /healthz, /readyz and /metrics, for the operator's listener.
void AddOperatorProbes(http::Router router, const Readiness& ready,
                       const std::function<void()>& refresh_metrics);
// /v2/admin/health and /v2/admin/ready. Strangers can ask, so they tell no cause.
void AddPublicProbes(http::Router router, const Readiness& ready);

// Logs each setting of a reloaded configuration that takes effect only at a restart.
void WarnOfFixedSettings(const Config& running, const Config& wanted);

}  // namespace ans::cmd
