#pragma once
#include <functional>
#include <memory>
#include <string>

#include "base/http/client.h"

namespace ans::dns {

// Calls an API that limits the requests of an account. Thread-safe; waits as described in
// base/async/fiber.h.
class PacedClient {
 public:
  struct Options {
    std::string service;  // for errors
    std::string account;  // clients with the same one share their pace
    int requests_per_second = 1;
    Duration timeout;  // for a call, with its waits
    std::string trusted_roots;
    std::function<bool(const http::Response&)> throttled;
  };
  explicit PacedClient(Options options);

  // Sends the call again for as long as it is throttled, which means that nothing was done.
  Result<http::Response> Send(http::Call call);

 private:
  class Pace;
  Options options_;
  std::shared_ptr<Pace> pace_;
  http::Client client_;
};

// The URL of an API that is given secrets, without its final slashes.
Result<std::string> CheckApiUrl(std::string url);
// Refuses what is empty or cannot go in a header, without repeating it.
Status CheckToken(const std::string& token);

}  // namespace ans::dns
