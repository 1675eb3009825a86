#pragma once
#include <atomic>
#include <memory>

#include "cmd/ansd/listeners.h"
#include "finder/finder.h"

namespace ans::cmd {

// An instance that is a finder and nothing else: it has no keys, and no log of its own.
class FinderServer {
 public:
  static Result<std::unique_ptr<FinderServer>> Start(Config config, const Clock& clock);
  ~FinderServer() { Stop(0s); }

  // Takes up new TLS certificates.
  Status Reload(const Config& config);
  void Stop(Duration grace);
  [[nodiscard]] int port(const std::string& listener) const { return listeners_.port(listener); }

 private:
  FinderServer(Config config, const Clock& clock);
  Status Serve();

  const Config config_;
  db::Database database_;
  finder::Finder finder_;
  http::RateLimiter per_address_;
  std::atomic<bool> stopping_ = false;
  Listeners listeners_;
};

}  // namespace ans::cmd
