#pragma once
#include <memory>
#include <mutex>
#include <span>

#include "base/embedded.h"
#include "base/http/router.h"

namespace ans::cmd {

struct Config;
class Registry;

std::span<const EmbeddedFile> MigrationFiles();

// What this instance has been given to work with, and how old each credential is. Thread-safe.
class Credentials {
 public:
  explicit Credentials(Registry& registry) : registry_(registry) {}
  Credentials(const Credentials&) = delete;
  Credentials& operator=(const Credentials&) = delete;
  ~Credentials();

  // Call once `config` is in force. If the database is down, RefreshMetrics catches up.
  void Adopt(const Config& config);
  Status RefreshMetrics();

 private:
  Status Record();

  Registry& registry_;
  std::mutex mutex_;
  std::shared_ptr<const Config> config_;
  bool recorded_ = false;
};

// /admin/keys... `router` must admit only operators.
void AddKeyRoutes(http::Router router, Registry& registry);

}  // namespace ans::cmd
